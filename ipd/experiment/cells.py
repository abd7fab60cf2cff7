"""Cells: the combinations of an experiment's settings. No result pools two of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from ipd.experiment.population import memory_size
from ipd.experiment.settings import CELL_SETTINGS, SETTINGS, Settings
from ipd.model.networks import Network
from ipd.model.numbers import show
from ipd.model.perception import THRESHOLD

# A row of `cells`, by column. One that comes from a store also has its `id` and `position`.
Cell = Mapping[str, Any]

# The words for each column on an axis or in a title. `strategy` is set in homogeneous cells only.
LABELS = {"environment": "environment", "strategy": "strategy"} | {
    column: entry.label for column, key in CELL_SETTINGS.items() if (entry := SETTINGS[key].cell)
}
COLUMNS = tuple(LABELS)


def each(value: Any) -> tuple[Any, ...]:
    """A setting's values, whether it is swept or not."""
    return value if isinstance(value, tuple) else (value,)


def curves(spec: Settings) -> list[tuple[str, str | None]]:
    return [
        (environment, strategy)
        for environment in spec.environment
        for strategy in (spec.strategies if environment == "homogeneous" else (None,))
    ]


def cells_of(spec: Settings) -> Iterator[Cell]:
    """In the order of the plan: mu changes fastest, and then environment and strategy."""
    axes = {column: each(getattr(spec, key)) for column, key in CELL_SETTINGS.items()}
    axes["network"] = (spec.network and str(spec.network),)
    if spec.population and all(group.threshold is not None for group in spec.population):
        axes["threshold"] = (None,)
    mus = axes.pop("mu")
    for *others, (environment, strategy), mu in product(*axes.values(), curves(spec), mus):
        curve = {"environment": environment, "strategy": strategy, "mu": mu}
        yield curve | dict(zip(axes, others, strict=True))


def rounds_of(network: Network | None, agents: int, tau: int) -> int:
    return tau * (network.size(agents) if network else agents * (agents - 1) // 2)


def expected_events(cell: Cell, rounds: int) -> float:
    """Roughly: forgets follow a curve fitted to the paper's sweep, and tolerance adds to them."""
    if not memory_size(cell["mu"], cell["n_agents"]):
        return rounds
    tolerant = cell["threshold"] is None or cell["threshold"] < THRESHOLD
    return float(rounds * (1 + 2 * (1 - cell["mu"]) ** (1 if tolerant else 1.72)))


def varying(cells: Sequence[Cell]) -> list[str]:
    """The columns in which the cells differ."""
    return [column for column in COLUMNS if len({cell[column] for cell in cells}) > 1]


def describe(cell: Cell, columns: Iterable[str] = COLUMNS) -> str:
    """Some of a cell's settings in words, such as `homogeneous FMD, mu = 0.5, N = 126`."""
    known = {column: cell[column] for column in columns if cell[column] is not None}
    kind = " ".join(known.pop(key) for key in ("environment", "strategy") if key in known)
    words = (
        f"{'N' if column == 'n_agents' else column} = "
        f"{show(value) if isinstance(value, float) else value}"
        for column, value in known.items()
    )
    return ", ".join(filter(None, (kind, *words)))


def departures(cell: Cell) -> list[str]:
    """The columns in which the cell has a value, and another than the default."""
    return [
        column
        for column, key in CELL_SETTINGS.items()
        if cell[column] is not None
        and (SETTINGS[key].evolution or cell[column] != SETTINGS[key].default)
    ]
