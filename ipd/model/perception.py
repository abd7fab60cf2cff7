"""What an agent makes of an opponent's record, and whom the results call a cooperator.

Each function takes numbers or arrays.
"""

from typing import Any

THRESHOLD = 0.5


def perceived_ratio(cooperations: Any, defections: Any) -> Any:
    return (cooperations + 1) / (cooperations + defections + 2)


def shuns(cooperations: Any, defections: Any, threshold: Any) -> Any:
    """Whether an agent refuses an opponent that it remembers so. Compared as doubles."""
    return perceived_ratio(cooperations, defections) <= threshold


def is_cooperator(rho: Any) -> Any:
    return rho > 0.5
