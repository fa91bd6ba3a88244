"""Work made of several solves: starts, games, fits, fronts and benchmarks."""
