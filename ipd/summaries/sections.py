"""What the tables of a summary share: their rows, their layout and their numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.analytics import queries
from ipd.analytics.views import among
from ipd.display.pivot import Block, Row, blocks
from ipd.display.table import Table
from ipd.display.text import counted
from ipd.experiment.cells import describe, varying
from ipd.figures.contents import Contents

# The generations shown of each cell, while that makes no more rows than this.
_GENERATIONS, _ROWS = 6, 60


class Section(NamedTuple):
    title: str
    blocks: list[Block]


class Options(NamedTuple):
    """What the user asked of a summary. Without a `view`, it has those that suit."""

    view: str | None = None
    defectors: bool = False
    advantage: bool = False
    width: int = 100


def some_generations(contents: Contents, lines: int = 1) -> str:
    """The end of a query that keeps a few generations, if a cell has so many lines in each."""
    if not contents.evolves:
        return ""
    last = max(contents.last.values())
    steps = min(_GENERATIONS, _ROWS // max(len(contents.cells) * lines, 1)) - 1
    chosen = {last, *([1] if steps > 0 else [])}
    chosen |= {max(round(last * i / steps), 1) for i in range(1, steps)}
    # A cell that has not come as far shows its latest.
    return (
        f" AND generation <= {last} QUALIFY ({among(chosen, 'generation')}) "
        "OR generation = max(generation) OVER (PARTITION BY cell_id)"
    )


def read_view(contents: Contents, view: str, condition: str = "") -> Table:
    return Table(contents.reader.arrow(queries.summary(contents.entry.id, view, condition)))


def by_cell(
    contents: Contents,
    options: Options,
    rows: Iterable[Row],
    within: Sequence[str],
    columns: Sequence[str],
    texts: Callable[[Row], Mapping[str, str]],
    count: Callable[[Row], int],
) -> list[Block]:
    """A line for each cell and each value of the keys `within` it.

    `texts` gives what a row adds to its line, by column, and `count` the samples behind it.
    """
    swept = varying(contents.cells)
    keys = [c for c in swept if c not in ("environment", "strategy", "mu")] + ["mu"] * (
        "mu" in swept
    )
    keys = ["environment", *([*keys, *within] or ["mu"])]
    noun = "lineage" if contents.evolves else "realization"

    def heading(own: Sequence[Row], outside: Sequence[str]) -> str:
        low, high = min(map(count, own)), max(map(count, own))
        amount = (f"{low} to " if low < high else "") + counted(high, noun)
        each = "at each mu" if keys[len(outside) :] == ["mu"] else "in each row"
        return f"{describe(own[0], outside)}, {amount} {each}"

    titles = {key: "N" if key == "n_agents" else key for key in keys}
    return list(blocks(rows, titles, columns, texts, heading, options.width))


def number_format(values: Iterable[float | None], signed: bool) -> str:
    """Three decimals, unless the payoffs are on a scale that they would hide."""
    largest = max((abs(value) for value in values if value is not None), default=0)
    return "+" * signed + (".2e" if signed and largest and not 0.01 <= largest < 1e4 else ".3f")


def with_margin(value: Any, high: float | None, low: float | None, form: str) -> str:
    """An interval that is cut off at one end gives its margin at the other.

    One that is cut off at both has none to give.
    """
    if value is None:
        return "NULL"
    if high is None:
        return format(value, form)
    if (low, high) == (0, 1):
        return f"{value:{form}} [0,1]"
    margin = max(high - value, 0 if low is None else value - low)
    return f"{value:{form}}±{margin:{form.lstrip('+')}}"
