"""The model, written plainly and slowly. It shares no code with ipd-db."""

from .extensions import parent_weights
from .open_model import machine
from .world import World

__all__ = ["World", "machine", "parent_weights"]
