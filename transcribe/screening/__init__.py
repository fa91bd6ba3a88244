"""A quick search for the minima of a fit, whose results are the starts of every back end."""
