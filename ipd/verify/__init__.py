"""Proves that a store is sound. No decision about a round is shared with the kernel."""
