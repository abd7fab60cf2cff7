"""Tables, text, progress, colours, templates and output files."""
