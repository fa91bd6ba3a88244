"""A benchmark as tables, diagrams and one report. A failure shows in each of them."""
