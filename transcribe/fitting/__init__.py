"""Fits: what a solved one says about its parameters, and early growth."""
