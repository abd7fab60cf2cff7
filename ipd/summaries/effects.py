"""What a fork's changes were worth."""

from collections.abc import Iterator
from statistics import fmean

import pyarrow as pa

from ipd.display.pivot import Block
from ipd.display.table import Table
from ipd.display.text import counted
from ipd.errors import InputError, option, worded
from ipd.figures.contents import Contents
from ipd.figures.fork_contents import ForkContents, MomentSet
from ipd.figures.layout import read_by
from ipd.summaries.sections import Options, Section, number_format

_COLUMNS = ["who", "agents", "effect", "95 % interval", "affected in"]


def _opened(contents: Contents, options: Options) -> ForkContents:
    assert contents.entry.spec.fork
    if (
        options.view not in (None, "effects", "payoff_ratios")
        or options.defectors
        or options.advantage
    ):
        raise InputError(
            f"{contents.entry.name!r} is a fork. Its arms share one past and are no replicates, so "
            f"its summary has only the effects. {option('by')} groups those by any trait."
        )
    return ForkContents(contents, contents.entry.spec.fork, read_by(contents, options.by))


def _rows(forked: ForkContents) -> pa.Table:
    if not forked.pairs:
        way = worded("`ipd-db resume`", "Store.resume()")
        raise InputError(f"{forked.entry.name!r} has no finished future yet. Use {way}.")
    rows, parted = forked.reader.arrow(forked.sql), forked.parted()
    shares = {some.words: fmean(p in parted for p in forked.pairs_in(some)) for some in forked.sets}
    return rows.append_column(
        "share_changed", pa.array(map(shares.get, rows["change"].to_pylist()))
    )


def _pooling(forked: ForkContents) -> str:
    by = worded("--by label", "by='label'")
    return forked.pooling and f"{forked.pooling} {by} tells them apart."


def effects_table(contents: Contents, options: Options, rescored: str | None) -> Table:
    forked = _opened(contents, options)
    return Table(_rows(forked), "\n".join(filter(None, (rescored, _pooling(forked)))) or None)


def effects(contents: Contents, options: Options) -> Iterator[Section]:
    forked = _opened(contents, options)
    if not forked.pairs:
        yield Section(f"{forked.entry.name}: no results yet", [])
        return
    rows = _rows(forked).to_pylist()
    form = number_format((row["effect"] for row in rows), signed=True)
    blocks = []
    for some in forked.sets:
        own = [row for row in rows if row["change"] == some.words]
        lines = [
            [
                *(row["who"], f"{row['agents']:.4g}", format(row["effect"], form)),
                ""
                if row["ci_low"] is None
                else f"{row['ci_low']:{form}} to {row['ci_high']:{form}}",
                f"{100 * row['share_affected']:.0f} %",
            ]
            for row in own
        ]
        blocks.append(
            Block(_heading(forked, some, own[-1]["share_changed"]), _COLUMNS, lines, "  ")
        )
    note = (
        "An effect is an agent's payoff in the changed arm less that in the control; a group has "
        "its agents' mean. The last column has the futures in which some payoff of the group "
        f"differs. {_pooling(forked)}"
    )
    yield Section(f"{forked.entry.name}: a fork of {forked.fork}", blocks, note.strip())


def _heading(forked: ForkContents, some: MomentSet, share: float) -> str:
    pairs = forked.pairs_in(some)
    lengths = [moment.end - moment.round for moment in map(forked.moment, some.numbers)]
    span = " to ".join(dict.fromkeys(f"{end(lengths):,}" for end in (min, max)))
    moments = f"{counted(len(some.numbers), 'moment')}, " if forked.fork.moments[1:] else ""
    return (
        f"{some.words[0].upper()}{some.words[1:]}: {moments}{counted(len(pairs), 'future')} of "
        f"{span} rounds, with any difference at all in {round(share * len(pairs)):,} "
        f"({100 * share:.0f} %). "
        f"{forked.samples(some, pairs)}"
    )
