"""The description of an experiment: all that its logs and results depend on."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from ipd.errors import InputError, unknown
from ipd.experiment.population import Group
from ipd.experiment.population_file import as_rows, read_population
from ipd.experiment.presets import PRESETS
from ipd.experiment.spec_file import read_settings, to_toml
from ipd.model import limits
from ipd.model.numbers import grid, whole
from ipd.model.payoffs import Payoffs, read_payoffs
from ipd.model.strategies import PAPER, in_order, strategy_name
from ipd.plugins.registry import Plugin, required_plugins

ENVIRONMENTS = ("heterogeneous", "homogeneous")
# What a population settles by itself.
_FROM_POPULATION = ("environment", "strategies", "rho", "agents")


@dataclass(frozen=True, init=False)
class Spec:
    """An experiment's settings. Each takes what the flag of the same name takes, or plain values.

    >>> Spec(mu="0:1:0.25", strategies=["FMC", "FMD"], agents=42, seed=1).rounds
    25830

    `Spec(preset="paper", ...)` starts from a preset. A bad setting raises `InputError`.
    """

    name: str | None = None
    seed: int | None = None
    environment: tuple[str, ...] = ("heterogeneous",)
    strategies: tuple[str, ...] = PAPER
    mu: tuple[float, ...] = grid("mu", "0:1:0.05")
    rho: tuple[float, ...] = grid("rho", "0:1:0.05")
    agents: int = 126
    tau: int = 30
    realizations: int = 3
    payoffs: Payoffs = field(default=Payoffs())
    ties: Literal["published", "uniform"] = "published"
    population: tuple[Group, ...] | None = None
    plugin_hashes: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __init__(self, **settings: Any) -> None:
        preset = settings.pop("preset", None)
        if preset is not None:
            settings = _override(PRESETS[_choice("preset", PRESETS, preset)], settings)
        for key in settings:
            if key not in _READERS:
                raise unknown("setting", key, [*_READERS, "preset"])
        values = {k: _READERS[k](v) for k, v in settings.items() if v is not None}
        if "population" in values:
            values = _with_population(values)
        defaults = {setting.name: setting.default for setting in fields(self)}
        vars(self).update(defaults | {"plugin_hashes": {}} | values)
        kept = {k: v for k, v in self.plugin_hashes.items() if k in self.strategies}
        vars(self)["plugin_hashes"] = kept
        self._check_shares()
        self._check_size()

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> Self:
        """Read a TOML experiment file. `changes` override it. No code is run."""
        settings = read_settings(Path(path))
        settings.pop("workers", None)
        return cls(**_override(settings, changes))

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**_override(self.settings(), changes))

    def settings(self) -> dict[str, Any]:
        """Plain values from which `Spec(**settings)` builds this spec again."""
        values = vars(self) | {"payoffs": dict(zip("TRPS", self.payoffs, strict=True))}
        if self.population:
            values = {k: v for k, v in values.items() if k not in _FROM_POPULATION}
            values["population"] = as_rows(self.population)
        return {key: value for key, value in values.items() if value not in (None, {})}

    def to_toml(self) -> str:
        """The text of a commented experiment file."""
        return to_toml(self.settings())

    @property
    def rounds(self) -> int:
        """Rounds in one realization, refused ones included."""
        return self.tau * self.agents * (self.agents - 1) // 2

    @property
    def cells(self) -> int:
        """Realizations in one replicate of the sweep."""
        runs = (len(self.strategies) if e == "homogeneous" else 1 for e in self.environment)
        return sum(runs) * len(self.mu)

    @property
    def planned(self) -> int:
        """Realizations in the whole experiment."""
        return self.cells * self.realizations

    def _check_shares(self) -> None:
        mixed = "heterogeneous" in self.environment
        kinds = len(self.rho) * (len(self.strategies) if mixed else 1)
        if self.population or self.agents % kinds == 0:
            return
        below = max(self.agents // kinds, 1) * kinds
        fits = [str(n) for n in (below, below + kinds) if n <= limits.AGENTS]
        raise InputError(
            f"--agents {self.agents} cannot be split evenly over {len(self.rho)} values of rho"
            + (f" and {len(self.strategies)} strategies. " if mixed else ". ")
            + (f"Use {' or '.join(fits)}, or change" if fits else "Change")
            + (" --rho or --strategies." if mixed else " --rho.")
        )

    def _check_size(self) -> None:
        if self.rounds > limits.ROUNDS:
            raise InputError(
                f"A realization would last {self.rounds:,} rounds, and the limit is "
                f"{limits.ROUNDS:,}. Lower --agents or --tau."
            )
        if self.planned > limits.REALIZATIONS:
            raise InputError(
                f"The experiment would have {self.planned:,} realizations, and the limit is "
                f"{limits.REALIZATIONS:,}. Lower --realizations, or use fewer values of --mu."
            )


def plugins_of(spec: Spec) -> dict[str, Plugin]:
    """All of the spec's plug-ins, each as the spec recorded it."""
    rows = {group.strategy: group.origin for group in reversed(spec.population or ())}
    return required_plugins({s: rows.get(s, "") for s in spec.strategies}, spec.plugin_hashes)


def to_json(spec: Spec) -> str:
    """The stored form of a spec. It spells out every default, so later defaults cannot move it."""
    return json.dumps(spec.settings(), ensure_ascii=False)


def from_json(text: str) -> Spec:
    return Spec(**json.loads(text))


def differences(one: Spec, other: Spec, ignore: Iterable[str] = ()) -> list[str]:
    """The settings in which two specs differ."""
    skipped = set(ignore)
    return [
        key
        for key, value in vars(one).items()
        if key not in skipped and value != getattr(other, key)
    ]


def _override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    if changes.get("population") is not None:
        base = {key: value for key, value in base.items() if key not in _FROM_POPULATION}
    return {**base, **changes}


def _with_population(values: dict[str, Any]) -> dict[str, Any]:
    for key in _FROM_POPULATION:
        if key in values:
            raise InputError(f"A population says who plays, so --{key} cannot be set beside it.")
    groups: tuple[Group, ...] = values["population"]
    agents = sum(group.count for group in groups)
    if all(group.memory_size is not None for group in groups):
        # A sweep over mu would repeat one case, so mu only describes the population.
        mean_size = sum(min(g.memory_size or 0, agents) * g.count for g in groups) / agents
        values = {"mu": (round(mean_size / agents, 6),), **values}
    return values | {
        "environment": ("custom",),
        "strategies": in_order(group.strategy for group in groups),
        "rho": tuple(sorted({group.rho for group in groups})),
        "agents": agents,
    }


def _choice(what: str, known: Iterable[str], value: object) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise unknown(what, str(value), known)
    return word


def _words(what: str, value: object, read: Callable[[object], str]) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value
    words = [read(w) for w in items if str(w).strip()] if isinstance(items, Iterable) else []
    if not words:
        raise InputError(f"{what} needs one or more names, separated by commas.")
    if len(set(words)) < len(words):
        raise InputError(f"{what} names {max(words, key=words.count)} twice. Name each once.")
    return words


def _strategies(value: object) -> tuple[str, ...]:
    # A decorated function stands for its name.
    words = _words("--strategies", value, lambda w: strategy_name(getattr(w, "strategy_name", w)))
    return in_order(words)


def _environments(value: object) -> tuple[str, ...]:
    words = _words("--environment", value, partial(_choice, "environment", ENVIRONMENTS))
    return tuple(sorted(words))


def _name(value: object) -> str:
    name = limits.check_name("--name", value, limits.NAME_LENGTH)
    if name.isdecimal():
        raise InputError(f"--name {name} would be taken for an experiment's id. Try run-{name}.")
    return name


def _hashes(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError('plugin_hashes must be a table, as in { MINE = "3fa9..." }.')
    return {strategy_name(name): str(value[name]) for name in sorted(value)}


_READERS: dict[str, Callable[[Any], object]] = {
    "name": _name,
    "seed": partial(whole, "--seed", low=0, high=limits.SEED),
    "environment": _environments,
    "strategies": _strategies,
    "mu": partial(grid, "--mu"),
    "rho": partial(grid, "--rho"),
    "agents": partial(whole, "--agents", low=2, high=limits.AGENTS),
    "tau": partial(whole, "--tau", low=1, high=limits.TAU),
    "realizations": partial(whole, "--realizations", low=1, high=limits.REALIZATIONS),
    "payoffs": partial(read_payoffs, "--payoffs"),
    "ties": partial(_choice, "tie rule", ("published", "uniform")),
    "population": read_population,
    "plugin_hashes": _hashes,
}
