"""The strategy: from an engine and its starts to a verified optimum or equilibrium."""
