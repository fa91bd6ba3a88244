"""Many independent runs: in local processes or on Dask, stored as they finish, and resumed."""
