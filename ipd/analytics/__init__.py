"""DuckDB SQL over the log, and the few functions that run it. Nothing here draws."""
