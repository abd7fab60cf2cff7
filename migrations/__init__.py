"""The Alembic revisions that make and upgrade a store."""
