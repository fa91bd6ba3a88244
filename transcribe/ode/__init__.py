"""A model followed in time: policies, scales, adaptive integration and fixed steps."""
