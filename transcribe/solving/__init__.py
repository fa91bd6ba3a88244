"""From an engine to a verified optimum or equilibrium. driver.py owns the search."""
