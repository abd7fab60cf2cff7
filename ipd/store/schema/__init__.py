"""The tables, the stored formats, and the way from one format to the next."""
