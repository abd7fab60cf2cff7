"""One stored experiment, and all that can be asked of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol

from typing_extensions import TypeVar

from ipd.analytics import queries
from ipd.api import later
from ipd.display.outputs import PathLike, output_file, write_text
from ipd.display.table import Table
from ipd.errors import IpdWarning
from ipd.experiment.spec import Spec
from ipd.model import limits
from ipd.model.numbers import as_integer, probability, whole
from ipd.store.backends.backend import Backend
from ipd.store.backends.location import arguments_for
from ipd.store.reading.catalog import Entry, entries, pick
from ipd.store.reading.reader import Reader
from ipd.store.threads import worker_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ipd.figures.sample import Sampling
    from ipd.paper.comparison import Comparison
    from ipd.verify.findings import Verification


class _Home(Protocol):
    """What results need of their `Store`, which in turn makes them."""

    _backend: Backend

    @property
    def location(self) -> str: ...

    def results(self, experiment: str | int | None = None) -> Results[Any]: ...


Home = TypeVar("Home", bound=_Home, default=Any)


def warn_of_no_ratio(where: str) -> None:
    warnings.warn(
        f"The mean payoff is not positive in {where}, so payoff ratios have no meaning there: they "
        "are NULL, and left out of every mean. Advantage is defined there too.",
        IpdWarning,
        stacklevel=3,
    )


def _sampling(sample: int | None, mu: float | None, progress: bool) -> Sampling:
    from ipd.figures.sample import Sampling

    replicates = None if sample is None else whole("--sample", sample, 1, limits.REALIZATIONS)
    return Sampling(replicates, None if mu is None else probability("--mu", mu), progress)


class Results(Generic[Home]):
    """Get one from `simulate` or `Store.results`. Everything is read from the store when asked.

    The figures that read the log take `sample`, the replicates to read in each cell, and those
    that show a single mu take `mu`.
    """

    def __init__(self, store: Home, name: str) -> None:
        self.store, self.name = store, name

    def __repr__(self) -> str:
        return f"Results({self.name!r} in {self.store.location!r})"

    @contextmanager
    def _open(self, *, warn: bool = True) -> Iterator[tuple[Reader, Entry]]:
        with self.store._backend.read() as reader:
            entry = pick(entries(reader), self.name)
            if warn and entry.finished < entry.planned:
                warnings.warn(
                    f"{entry.name!r} is unfinished: {entry.finished:,} of {entry.planned:,} "
                    "realizations. Unless it is still running, finish it with: "
                    f"ipd-db resume {arguments_for(entry.name, self.store.location)}",
                    IpdWarning,
                    stacklevel=4,
                )
            yield reader, entry

    @property
    def id(self) -> int:
        """The `experiment_id` to use in SQL."""
        with self._open(warn=False) as (_, entry):
            return entry.id

    @property
    def spec(self) -> Spec:
        with self._open(warn=False) as (_, entry):
            return entry.spec

    def summary(self) -> Table:
        """The experiment's rows of `payoff_ratios`: phi by environment, mu and strategy."""
        with self._open() as (reader, entry):
            table = Table(reader.arrow(queries.summary(entry.id)))
        if any(table["undefined"]):
            warn_of_no_ratio(f"some realizations of {self.name!r}")
        if lacking := {r["strategy"] for r in table if r["phi"] is None and not r["undefined"]}:
            note = (
                f"No agent has rho above 0.5 in {', '.join(sorted(lacking))}, so phi is NULL there."
            )
            warnings.warn(note, IpdWarning, stacklevel=2)
        return table

    def realizations(self) -> Table:
        with self._open() as (reader, entry):
            return Table(reader.arrow(queries.realizations(entry.id)))

    def verify(
        self,
        realization: int | None = None,
        *,
        rerun: bool = False,
        workers: int | None = None,
        progress: bool = True,
    ) -> Verification:
        """Check the log against the rules, its digests and its summaries; with `rerun`, also
        against a new simulation from the stored seed."""
        from ipd.verify.audit import audit

        only = None if realization is None else as_integer("A realization", realization)
        with self._open() as (reader, entry):
            return audit(reader, entry, only, rerun, worker_count(workers), progress)

    def rebuild(self, *, progress: bool = True) -> None:
        """Count the log again, and replace the stored summaries."""
        from ipd.run.upkeep import recount

        recount(self.store._backend, self.name, progress)

    def figure(
        self,
        name: str = "phi",
        *,
        sample: int | None = None,
        mu: float | None = None,
        progress: bool = True,
    ) -> Figure:
        """phi, heatmap, shunned, second-chances, timeline or perception, to show or restyle."""
        from ipd.figures.gallery import charts

        with self._open() as (reader, entry):
            return charts(reader, entry, [name], _sampling(sample, mu, progress))[0].figure

    def plot(
        self,
        out: PathLike,
        formats: str | Sequence[str] = "png",
        *,
        figures: Sequence[str] | None = None,
        sample: int | None = None,
        mu: float | None = None,
        progress: bool = True,
    ) -> list[Path]:
        """Write all figures, or some, as png, pdf or svg, each with a CSV of its numbers."""
        from ipd.figures.gallery import FIGURES, charts, read_formats, save

        kinds = read_formats(formats)
        names = [figures] if isinstance(figures, str) else figures or FIGURES
        with self._open() as (reader, entry):
            drawn = charts(reader, entry, names, _sampling(sample, mu, progress))
        return [file for chart in drawn for file in save(chart, out, kinds)]

    def claims(self) -> Table:
        """The paper's claims, each with the verdict of the cells nearest to the paper's.

        The table's `note` says which those are, and lists every setting that is not the paper's.
        """
        with self._open() as (reader, entry):
            return later.judgement.Claims(later.judgement.judgement(reader, entry))

    def report(
        self,
        path: PathLike,
        *,
        sample: int | None = None,
        mu: float | None = None,
        progress: bool = True,
    ) -> Path:
        """Write one HTML file with the answer, the figures, the verdicts and their SQL."""
        return self._report(path, sample, mu, progress)[0]

    def _report(
        self, path: PathLike, sample: int | None, mu: float | None, progress: bool
    ) -> tuple[Path, Table]:
        file = output_file(path, ".html", ".htm")
        with self._open() as (reader, entry):
            page, claims = later.page.report(reader, entry, _sampling(sample, mu, progress))
        write_text(file, page)
        return file, claims

    def compare(
        self,
        other: Results | str | int,
        *,
        where_a: Mapping[str, Any] | Sequence[str] | None = None,
        where_b: Mapping[str, Any] | Sequence[str] | None = None,
    ) -> Comparison:
        """`other` less this experiment: any store's results, or a name or id in this store.

        Cells are matched on the settings that vary. `where_a` keeps some values of this one's
        settings, as in `{"ties": "published"}`, and `where_b` of the other's, which may be the
        same sweep.
        """
        other = other if isinstance(other, Results) else self.store.results(other)
        with self._open() as (reader_a, a), other._open() as (reader_b, b):
            sides = later.sides.read_sides(reader_a, a, where_a, reader_b, b, where_b)
        return later.comparison.Comparison(*sides)

    def export(
        self,
        out: PathLike,
        format: str = "parquet",
        *,
        realizations: Sequence[int] | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> list[Path]:
        """Write the events, the summaries and the spec into a folder, as parquet or csv."""
        from ipd.store.reading.export import export

        ids = (
            None if realizations is None else [as_integer("A realization", r) for r in realizations]
        )
        with self._open() as (reader, entry):
            return export(reader, entry, out, format.lower(), ids, overwrite, progress)
