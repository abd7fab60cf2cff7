"""The model, written plainly and slowly. It shares no code with ipd-db."""

from .extensions import parent_weights
from .world import World

__all__ = ["World", "parent_weights"]
