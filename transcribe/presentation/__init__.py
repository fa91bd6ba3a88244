"""Tables, plots, reports and exported scripts."""
