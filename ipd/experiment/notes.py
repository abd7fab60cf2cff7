"""What a user is told of a file that was read all the same."""

import warnings

from ipd.errors import IpdWarning


def note(message: str) -> None:
    """For what was left out, or read in one of two ways."""
    warnings.warn(message, IpdWarning, stacklevel=3)
