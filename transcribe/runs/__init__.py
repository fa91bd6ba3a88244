"""One request, one record: solve, simulate, score, compare and replay."""
