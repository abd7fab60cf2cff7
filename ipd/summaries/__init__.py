"""Results as tables for people: the summary of an experiment, and the comparison of two."""
