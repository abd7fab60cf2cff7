"""The public functions and classes. They import what is slow to load only when it is needed."""
