"""What goes with a paper: an experiment as files that others can check, and its methods."""
