"""The indirect reference: states forward, costates backward, and a gradient method on the controls."""
