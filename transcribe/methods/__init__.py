"""The ways to solve a model. Each is an Engine, which solves what it is given."""
