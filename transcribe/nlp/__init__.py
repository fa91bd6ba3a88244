"""The NLP, the one door to IPOPT, and the three libraries that state it."""
