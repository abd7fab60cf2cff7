"""The differences in phi between two experiments."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from ipd.display.outputs import PathLike
from ipd.display.table import table_of
from ipd.errors import InputError
from ipd.experiment.spec import Spec, differences
from ipd.model.strategies import in_order
from ipd.paper.intervals import Series, in_pairs, sum_of_means
from ipd.paper.verdicts import ALPHA, Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ipd.figures.canvas import Chart

_COLUMNS = ("environment", "mu", "strategy", "realizations_a", "realizations_b", "phi_a", "phi_b")
_COLUMNS_OF_GAP = ("difference", "ci_low", "ci_high", "differs")


class Comparison:
    """B less A, in every cell that both have. Get one from `Results.compare`.

    In `table`, each interval is a 95 % one by itself, while `differs` allows for the number of
    rows. `changed` lists the settings in which the two experiments differ. If they have the
    same seed and agents they are `paired`, and only the replicates that both have count.
    """

    def __init__(self, a: Spec, data_a: Data, b: Spec, data_b: Data) -> None:
        self._names, self.changed = (a.name or "", b.name or ""), differences(a, b, ["name"])
        order = in_order(a.strategies)
        cells = sorted(
            (
                cell
                for cell, series in data_a.items()
                if cell.measure == "phi" and series and data_b.get(cell)
            ),
            key=lambda cell: (cell.environment, cell.mu, order.index(cell.strategy)),
        )
        if not cells:
            raise InputError(
                f"{a.name!r} and {b.name!r} share no environment, mu and strategy with a phi."
            )
        # The same seed and agents give the same meetings. Other strategies mean other agents,
        # except in homogeneous runs.
        apart = {"seed", "rho", "agents", "population"}
        apart |= {"strategies" for cell in cells if cell.environment != "homogeneous"}
        self.paired = apart.isdisjoint(self.changed)
        rows = [(*cell[:3], *self._row(data_a[cell], data_b[cell], len(cells))) for cell in cells]
        self.table = table_of(_COLUMNS + _COLUMNS_OF_GAP, rows)

    def _row(self, a: Series, b: Series, comparisons: int) -> tuple[object, ...]:
        if self.paired and (shared := a.keys() & b.keys()):
            a, b = (
                {replicate: series[replicate] for replicate in sorted(shared)} for series in (a, b)
            )
            effect = sum_of_means([in_pairs([(1, b), (-1, a)])])
        else:
            effect = sum_of_means([in_pairs([(1, b)]), in_pairs([(-1, a)])])
        assert effect is not None
        means = (len(a), len(b), fmean(a.values()), fmean(b.values()), effect.mean)
        if not effect.degrees:
            return (*means, None, None, None)
        low, high = effect.interval(ALPHA / comparisons)
        return (*means, *effect.interval(ALPHA), not low <= 0 <= high)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

    def _chart(self) -> Chart:
        from ipd.figures.difference import difference

        return difference(self.table, *self._names, self.paired)

    def figure(self) -> Figure:
        return self._chart().figure

    def plot(self, out: PathLike, formats: str | Sequence[str] = "png") -> list[Path]:
        """Write the figure, and the table as CSV, into a folder."""
        from ipd.figures.gallery import read_formats, save

        return save(self._chart(), out, read_formats(formats))
