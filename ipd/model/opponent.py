"""What a plug-in strategy is given, and sample opponents to try one on."""

import hashlib
import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple


class Opponent(NamedTuple):
    """What an agent knows of one remembered opponent when it has to forget someone."""

    cooperations: int
    defections: int
    entered: int
    """The round in which the opponent entered the memory."""
    last_game: int
    """The round of their last game. A refusal is no game."""
    now: int
    """The current round."""
    perceived_ratio: float
    """(cooperations + 1) / (cooperations + defections + 2)."""


Score = Callable[[Opponent], float]


def opponent(c: int, d: int, entered: int, last_game: int, now: int) -> Opponent:
    return Opponent(c, d, entered, last_game, now, (c + 1) / (c + d + 2))


# Part of the stored format, through `fingerprint`.
SAMPLES = tuple(
    opponent(c, d, entered, entered + (now - entered) // 2 * (c + d > 1), now)
    for c, d in product((0, 1, 2, 3, 7, 40), (0, 1, 2, 5))
    for entered, now in ((1, 90), (70, 900), (3_000, 200_000))
    if 0 < c + d <= 2 * c + 1
)


def plain_score(score: Score, known: Opponent) -> float:
    """NaN if the function raises or returns no number."""
    try:
        return float(score(known) + 0.0)
    except BaseException:
        return math.nan


def fingerprint(score: Score) -> str:
    """A line that shows changes which the source cannot, such as in a file that it reads.

    The scores are rounded, since two machines' `exp` may differ in the last digit.
    """
    scores = " ".join(f"{plain_score(score, sample):.8g}" for sample in SAMPLES)
    return f"# Scores of the sample opponents: {hashlib.sha256(scores.encode()).hexdigest()[:16]}\n"
