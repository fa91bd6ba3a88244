"""A model with events, delays, free times, peaks or limits on change, as the core that every solver reads."""
