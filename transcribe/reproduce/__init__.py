"""The sources of the built-in problems, worked again: one module a source."""
