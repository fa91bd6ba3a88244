"""What a solved fit says about its parameters."""
