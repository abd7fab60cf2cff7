"""A file for each kind of store."""
