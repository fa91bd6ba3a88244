"""Tables of observations, read as their publishers save them."""
