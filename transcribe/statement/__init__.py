"""What the user states: expressions, problem files and the model that solvers read."""
