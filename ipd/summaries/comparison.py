"""The differences in phi and advantage between two experiments, or two parts of one sweep."""

import html
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ipd.display.outputs import PathLike
from ipd.display.table import Table, table_of
from ipd.display.text import counted, printable
from ipd.experiment.cells import Cell, each
from ipd.experiment.settings import SETTINGS
from ipd.figures.canvas import Chart
from ipd.figures.gallery import read_formats, save
from ipd.model.strategies import in_order
from ipd.summaries.difference import difference
from ipd.summaries.intervals import ALPHA, ByReplicate, in_pairs, sum_of_means
from ipd.summaries.sides import Samples, Side, matched_on, nothing_shared

# Relative to the means, a difference this small is rounding, however steady it is.
_ROUNDING = 1e-12


class _Gap(NamedTuple):
    realizations_a: int
    realizations_b: int
    a: float | None = None
    b: float | None = None
    difference: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    differs: bool | None = None
    joint_low: float | None = None
    joint_high: float | None = None


_PHI = [{"a": "phi_a", "b": "phi_b"}.get(name, name) for name in _Gap._fields]
_ADVANTAGE = [f"advantage_{name}" for name in _Gap._fields]


class _Match(NamedTuple):
    cell_a: Cell
    cell_b: Cell
    strategy: str
    play: str | None
    a: Samples
    b: Samples
    paired: bool


class Comparison:
    """B less A, in every cell that both have. Get one from `Results.compare`.

    Attributes:
      table: A row for each pair of cells and strategy, and for each play where both sides have
          plays. `difference` is that of phi, and `ci_low` to `ci_high` its 95 % interval.
          `joint_low` to `joint_high` is wider, so that the intervals of all rows hold together,
          and `differs` says whether that one excludes zero. The columns that start with
          `advantage_` have the same for advantage. Its `note` says what was compared, and how.
      changed: The settings in which the two sides differ.
      paired: Whether the cells of every row have the same meetings. Such cells are compared in
          pairs, over the replicates that both have. The column `paired` tells it row by row.
    """

    def __init__(self, a: Side, b: Side) -> None:
        self._sides, columns = (a, b), matched_on(a, b)
        matches = list(_matches(a, b, columns))
        if not matches:
            raise nothing_shared(a, b)
        self.changed = [
            key for key in SETTINGS if key != "name" and _values(a, key) != _values(b, key)
        ]
        self.paired = all(match.paired for match in matches)
        with_phi = sum(bool(match.a.phi and match.b.phi) for match in matches)
        gaps = {
            "phi": [_gap(m.a.phi, m.b.phi, m.paired, with_phi) for m in matches],
            "advantage": [
                _gap(m.a.advantage, m.b.advantage, m.paired, len(matches)) for m in matches
            ],
        }
        whole = all(len(side.phi) == len(side.advantage) for m in matches for side in (m.a, m.b))
        self._measure = "phi" if whole else "advantage"
        self._swept = [column for column in columns if column not in ("environment", "mu")]
        self._plays = ["play"] * (matches[0].play is not None)
        rows = (
            (
                *(
                    m.cell_a[c] if m.cell_a[c] == m.cell_b[c] else None
                    for c in ("environment", "mu")
                ),
                *(m.strategy, *phi, *advantage, m.paired, m.cell_a["id"], m.cell_b["id"]),
                *(m.cell_a[column] for column in self._swept),
                *[m.play] * len(self._plays),
            )
            for m, phi, advantage in zip(matches, *gaps.values(), strict=True)
        )
        names = ["environment", "mu", "strategy", *_PHI, *_ADVANTAGE, "paired", "cell_a", "cell_b"]
        self._above = list(self._introduction(matches))
        self._below = list(_on_differs(gaps[self._measure]))
        note = "\n".join([*self._above, *self._below])
        self.table = table_of([*names, *self._swept, *self._plays], rows, note)

    def _introduction(self, matches: Sequence[_Match]) -> Iterator[str]:
        a, b = self._sides
        whose = "each play's agents" if self._plays else "cooperators (rho > 0.5)"
        yield f"The {self._measure} of {whose}: B, {b.label}, less A, {a.label}."
        yield f"The two experiments differ in: {', '.join(self.changed) or 'no setting'}."
        yield a.scoring if a.scoring == b.scoring else f"A: {a.scoring} B: {b.scoring}"
        if self._measure == "advantage":
            yield "Phi is undefined where the mean payoff is not positive, so advantage is shown."
        left = (
            len(a.cells) - len({match.cell_a["id"] for match in matches}),
            len(b.cells) - len({match.cell_b["id"] for match in matches}),
        )
        if any(left):
            yield (
                f"Left out, with nothing to match them: {counted(left[0], 'cell')} of A, "
                f"and {left[1]:,} of B."
            )
        paired = sum(match.paired for match in matches)
        if self.paired:
            yield "They share their meetings, so they are paired over the replicates of both."
        elif paired:
            yield (
                f"In {paired:,} of {len(matches):,} rows the cells have the same meetings, and are "
                "paired by replicate. The rest are compared by Welch's method."
            )
        else:
            yield "They have other meetings, so they are compared by Welch's method."

    def _shown(self) -> Table:
        """The columns that people read: what tells the rows apart, and one measure."""
        rows = self.table.to_arrow()
        keys = [key for key in ("environment", *self._swept, "mu") if not rows[key].null_count]
        keys += ["strategy", *self._plays]
        measured = (_PHI if self._measure == "phi" else _ADVANTAGE)[:8]
        names = [name.replace("phi", self._measure) for name in _PHI[:8]]
        return Table(rows.select([*keys, *measured]).rename_columns([*keys, *names]))

    def __repr__(self) -> str:
        return printable("\n".join([*self._above, repr(self._shown()), *self._below]))

    def _repr_html_(self) -> str:
        above, below = (html.escape(" ".join(lines)) for lines in (self._above, self._below))
        return f"<p>{above}</p>{self._shown()._repr_html_()}<p>{below}</p>"

    def _chart(self) -> Chart:
        a, b = self._sides
        title, note = f"A: {a.label}, against B: {b.label}", " ".join(self._above[1:])
        return difference(self._shown(), self._measure, title, note)._replace(table=self.table)

    def figure(self) -> Figure:
        """A, B and their difference side by side, to show or restyle."""
        return self._chart().figure

    def plot(self, out: PathLike, formats: str | Sequence[str] = "png") -> list[Path]:
        """Write the figure as png, pdf or svg, and the table as CSV, into a folder."""
        kinds = read_formats(formats)
        return save(self._chart(), out, kinds)


def _values(side: Side, key: str) -> Any:
    value = side.setting(key)
    return value if key == "payoffs" else each(value)


def _matches(a: Side, b: Side, columns: Sequence[str]) -> Iterator[_Match]:
    """By environment, then in the order of A's sweep, and last by mu, strategy and play."""
    facing = {
        (tuple(cell[column] for column in columns), group): (cell, samples)
        for cell in b.cells
        for group, samples in b.samples[cell["id"]].items()
    }
    order = in_order(a.entry.spec.strategies)
    places = {c: {v: i for i, v in enumerate(a.values(c))} for c in columns if c != "environment"}
    last = sorted(places, key=lambda column: column == "mu")
    own = sorted(
        ((cell, group) for cell in a.cells for group in a.samples[cell["id"]]),
        key=lambda item: (
            item[0]["environment"],
            [places[column][item[0][column]] for column in last],
            order.index(item[1][0]),
            item[1],
        ),
    )
    same_seed = a.entry.spec.seed == b.entry.spec.seed
    for cell, group in own:
        if found := facing.get((tuple(cell[column] for column in columns), group)):
            other, mine, theirs = found[0], a.samples[cell["id"]][group], found[1]
            paired = (
                same_seed
                and not mine.advantage.keys().isdisjoint(theirs.advantage)
                and a.entry.plan.meetings_key(cell["position"])
                == b.entry.plan.meetings_key(other["position"])
            )
            yield _Match(cell, other, *group, mine, theirs, paired)


def _gap(a: ByReplicate, b: ByReplicate, paired: bool, rows: int) -> _Gap:
    if not (a and b):
        mean_a, mean_b = (fmean(series.values()) if series else None for series in (a, b))
        return _Gap(len(a), len(b), mean_a, mean_b)
    if paired and (shared := sorted(a.keys() & b.keys())):
        a, b = ({replicate: series[replicate] for replicate in shared} for series in (a, b))
        effect = sum_of_means([in_pairs([(1, b), (-1, a)])])
    else:
        effect = sum_of_means([in_pairs([(1, b)]), in_pairs([(-1, a)])])
    assert effect is not None
    gap = _Gap(len(a), len(b), fmean(a.values()), fmean(b.values()), effect.mean)
    if not effect.degrees:
        return gap
    (low, high), (joint_low, joint_high) = effect.interval(ALPHA), effect.interval(ALPHA / rows)
    rounding = _ROUNDING * max(map(abs, (*a.values(), *b.values())))
    differs = joint_low > rounding or joint_high < -rounding
    return _Gap(*gap[:5], low, high, differs, joint_low, joint_high)


def _on_differs(gaps: Sequence[_Gap]) -> Iterator[str]:
    if any(gap.differs is None for gap in gaps):
        yield "A row needs two realizations a side for an interval."
    tested = [gap for gap in gaps if gap.differs is not None]
    if not tested:
        return
    yield f"Rows that differ: {sum(bool(gap.differs) for gap in tested):,} of {len(tested):,}."
    doubtful = sum(
        not gap.differs and not (gap.ci_low or 0) <= 0 <= (gap.ci_high or 0) for gap in tested
    )
    if doubtful:
        yield (
            f"In {counted(doubtful, 'row')}, differs is false though ci_low to ci_high excludes "
            "zero. That interval is a 95 % one for its row alone, so one in twenty would exclude "
            "zero by chance. `differs` goes by a wider one, which holds for all rows together "
            "(Bonferroni), and which the full table has as joint_low to joint_high. False means "
            "not shown to differ, and more realizations may settle it."
        )
