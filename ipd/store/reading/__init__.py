"""Reading a store, through DuckDB."""
