"""The verifier: it takes a policy and nothing else from a solver, and it alone grants `solved`."""
