"""The tables, plots and page that every command shares."""
