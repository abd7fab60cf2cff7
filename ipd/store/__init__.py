"""Where the log is kept: the models, and one file for each kind of database."""
