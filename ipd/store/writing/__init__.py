"""Writing to a store, through SQLAlchemy."""
