"""The `ipd-db` command: a thin layer over the public Python API."""
