"""Suites of runs, each scored by the verifier and measured against the adjoint reference."""
