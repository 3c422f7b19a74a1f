"""`simulate`, `aggregate` and `compare`, which ask the system what its kind does."""
