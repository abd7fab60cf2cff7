"""What a fork's changes were worth, to the agents concerned and to everyone."""

from ipd.display.table import Table
from ipd.display.templates import sentences
from ipd.figures.contents import Contents
from ipd.figures.fork_contents import ForkContents
from ipd.paper import rerun
from ipd.paper.answer import Answer, Cases, Row, Step, estimate
from ipd.paper.next_step import rounded_up, to_settle
from ipd.summaries.intervals import ALPHA, MOST_SAMPLES, from_interval

_say = sentences("paper", "worth")
_MOST_SETS = 2
_COLUMNS = ("change", "who", "agents", "effect", "affected in")


def worth(contents: Contents, effects: Table) -> Answer:
    """`effects` is the fork's summary, in which each set starts with the agent concerned."""
    assert contents.entry.spec.fork
    forked = ForkContents(contents, contents.entry.spec.fork)
    said, remarks = [], [_say("more_sets")] if forked.sets[_MOST_SETS:] else []
    for some in forked.sets[:_MOST_SETS]:
        first, *_, everyone = (row for row in effects if row["change"] == some.words)
        rows = [first, everyone] if first["level"] == "agent" else [everyone]
        found = [(row["who"], _estimate(row), _is_open(row)) for row in rows]
        said.append(_say("effect", change=some.words, effects=found))
        remarks.append(forked.samples(some, forked.pairs_in(some)))
    table = [
        [r["change"], r["who"], f"{r['agents']:.4g}", _estimate(r), f"{r['share_affected']:.0%}"]
        for r in effects
    ]
    remarks = [*dict.fromkeys(remarks), *filter(None, [forked.pooling])]
    return Answer(
        _say("question", fork=forked.fork),
        said,
        to_settle(contents.entry, [], "effects") or _step(contents, next(iter(effects))),
        Cases("Effects", _say("caption"), _COLUMNS, table, forked.sql, remarks),
    )


def _estimate(row: Row) -> str:
    return estimate(row["effect"], row["ci_low"], row["ci_high"], "+.3f")


def _is_open(row: Row) -> bool:
    """An effect that was never felt is not in doubt, but nil so far."""
    spans_zero = row["ci_low"] is None or row["ci_low"] <= 0 <= row["ci_high"]
    return bool(spans_zero and row["share_affected"])


def _step(contents: Contents, row: Row) -> Step | None:
    if not _is_open(row) or row["ci_low"] is None:
        return None
    mean = from_interval(row["effect"], row["ci_high"], row["samples"])
    needed = rounded_up(mean.samples_to_clear(abs(row["effect"]), row["samples"], ALPHA))
    reason = _say("more", who=row["who"], count=needed, sampled=row["sampled"], most=MOST_SAMPLES)
    can_resume = row["sampled"] == "futures" and needed <= MOST_SAMPLES
    return Step(reason, rerun.resume_command(contents.entry, needed) if can_resume else "")
