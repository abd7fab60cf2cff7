"""Joins the kernel to the store: simulating, resuming, merging, and running on a cluster."""
