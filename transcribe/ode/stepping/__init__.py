"""The textbook fixed-step integrators."""
