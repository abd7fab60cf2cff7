"""The rules that presets use. They are plug-ins, since a new built-in name could be a user's.

Their text is hashed into the experiments that use them, so it must never change.
"""

from ipd.model.opponent import Opponent
from ipd.plugins.definitions import Definition


def oldest_cooperator(opponent: Opponent) -> float:
    return opponent.entered + (2**32 if opponent.defections > opponent.cooperations else 0)


OF_PRESETS = {
    "OLDEST_COOPERATOR": Definition(
        "OLDEST_COOPERATOR",
        "strategy",
        "Forgets the longest known of those who cooperated in half their games or more, if any.",
        oldest_cooperator,
    )
}
