"""Proves that a store is sound. No decision here is shared with the kernel."""
