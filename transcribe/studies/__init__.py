"""Questions that take several runs, each with its own table and plot."""
