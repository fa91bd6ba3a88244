"""Collocation, its back ends, the indirect solver and the verifier."""
