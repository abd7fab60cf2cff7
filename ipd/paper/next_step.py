"""What to run next, and about how many realizations would settle what is open."""

import math
from collections.abc import Sequence

from ipd.display.templates import sentences
from ipd.paper import rerun
from ipd.paper.answer import Step
from ipd.store.reading.catalog import Entry
from ipd.summaries.intervals import MOST_SAMPLES

_say = sentences("paper", "next")
_FOR_A_SPREAD = 10


def to_settle(entry: Entry, needed: Sequence[float], things: str) -> Step | None:
    """`needed` has the realizations that each open question would take. The step settles half."""
    if entry.finished < entry.planned:
        return Step(_say("finish"), rerun.resume_command(entry))
    if not needed:
        return None
    if entry.spec.realizations == 1:
        reason = _say("first_spread", count=_FOR_A_SPREAD)
        return Step(reason, rerun.resume_command(entry, _FOR_A_SPREAD))
    counts = sorted(rounded_up(max(count, entry.spec.realizations + 1)) for count in needed)
    if counts[0] > MOST_SAMPLES:
        return Step(_say("too_close", most=MOST_SAMPLES))
    count = max(n for n in counts[: (len(counts) + 1) // 2] if n <= MOST_SAMPLES)
    shares = {"settled": sum(n <= count for n in counts), "total": len(counts), "all": counts[-1]}
    reason = _say("more", count=count, most=MOST_SAMPLES, things=things, **shares)
    return Step(reason, rerun.resume_command(entry, count))


def rounded_up(count: float) -> int:
    """The estimate is rough, and should look it."""
    count = min(count, 2 * MOST_SAMPLES)
    unit = 5 if count <= 50 else 10 ** int(math.log10(count))
    return unit * math.ceil(count / unit)


def full_experiment() -> Step:
    return Step(_say("full_experiment"), "ipd-db simulate --preset paper")


def rescored(entry: Entry) -> Step:
    return Step(_say("rescore"), rerun.command("plot", entry, "--out", "figures", "--x", "W"))
