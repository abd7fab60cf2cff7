"""The description of an experiment: all that its logs and results depend on."""

import json
import math
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ipd.display.table import Table, table_of
from ipd.errors import InputError, option, unknown
from ipd.experiment import values
from ipd.experiment.cells import curves, each, rounds_of
from ipd.experiment.checks import Name, check
from ipd.experiment.population import Group, with_share
from ipd.experiment.population_file import as_rows
from ipd.experiment.presets import PRESETS
from ipd.experiment.settings import CELL_SETTINGS, EVOLUTION_DEFAULTS, SETTINGS, Settings
from ipd.experiment.spec_text import FromFile, read_settings, text_of, to_toml
from ipd.model.networks import Graph
from ipd.model.payoffs import by_letter, changed, read_changes, read_payoffs
from ipd.model.strategies import in_order

# What a population settles by itself.
_FROM_POPULATION = ("environment", "strategies", "rho", "agents")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spec(Settings):
    """An experiment's settings. Each takes what the flag of the same name takes, or plain values.

    >>> Spec(mu="0:1:0.25", strategies=["FMC", "FMD"], agents=42, seed=1).rounds
    25830

    `Spec(preset="paper", ...)` starts from a preset. A bad setting raises `InputError`.
    `mu` and `rho` are always tuples, and another GRID is one only where it is swept. Any of the
    last five settings makes it an evolution; otherwise all five are None.
    """

    def __init__(self, **settings: Any) -> None:
        if (preset := _named("preset", settings.pop("preset", None))).value is not None:
            settings = override(PRESETS[values.choice("preset", PRESETS, *preset)], settings)
        for key in settings.keys() - SETTINGS.keys():
            raise unknown("setting", key, [*SETTINGS, "preset"])
        named = {key: _named(key, value) for key, value in settings.items()}
        given = {key: SETTINGS[key].read(*n) for key, n in named.items() if n.value is not None}

        def name(key: str) -> str:
            return named[key].what if key in given else option(key)

        if "population" in given:
            for key in given.keys() & _FROM_POPULATION:
                raise InputError(
                    f"A population says who plays, so {name(key)} cannot be set beside it."
                )
            # A later `share` is that of the first row, even if the row has no agents until then.
            vars(self)["_rows"] = given["population"]
            given = _with_population(given, name)
        evolves = any(SETTINGS[key].evolution for key in given)
        defaults = {
            k: s.default if evolves or not s.evolution else None for k, s in SETTINGS.items()
        }
        vars(self).update(defaults | (EVOLUTION_DEFAULTS if evolves else {}) | given)
        kept = {k: v for k, v in self.plugin_hashes.items() if k in self.strategies}
        vars(self)["plugin_hashes"] = kept
        check(self, self.cells, name)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> Self:
        """Read a TOML experiment file. `changes` override it. No code is run."""
        settings = read_settings(path)
        settings.pop("workers", None)
        return cls(**override(settings, changes))

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        rows = {"population": vars(self)["_rows"]} if self.population else {}
        return type(self)(**override(_kept(self) | rows, changes))

    def settings(self) -> dict[str, Any]:
        """Plain values from which `Spec(**settings)` builds this spec again."""
        plain = _kept(self) | {"payoffs": by_letter(self.payoffs)}
        if self.population:
            plain["population"] = as_rows(self.population)
        if isinstance(self.network, Graph):
            plain["network"] = {"nodes": self.network.nodes, "edges": self.network.edge_text}
        elif self.network:
            plain["network"] = str(self.network)
        return plain

    def to_toml(self) -> str:
        """The text of a commented experiment file."""
        return to_toml(self.settings())

    @property
    def rounds(self) -> int | tuple[int, ...]:
        """Rounds in one realization, refused ones included. A tuple if tau or N is swept."""
        found = {
            rounds_of(self.network, n, tau) for n in each(self.agents) for tau in each(self.tau)
        }
        return tuple(sorted(found)) if len(found) > 1 else found.pop()

    @property
    def cells(self) -> int:
        """Combinations of the settings. Each replicate runs all of them."""
        sizes = (len(each(getattr(self, key))) for key in CELL_SETTINGS.values())
        return len(curves(self)) * math.prod(sizes)

    @property
    def planned(self) -> int:
        """Realizations in the whole experiment. Lineages that end once fixed have fewer."""
        return self.cells * self.realizations * (self.generations or 1)

    def __hash__(self) -> int:
        return hash((self.name, self.seed, self.mu))

    def __repr__(self) -> str:
        return f"Spec({', '.join(f'{key}={text!r}' for key, text in self._texts().items())})"

    def _texts(self) -> dict[str, str]:
        return {key: text_of(key, value) for key, value in _kept(self).items()}

    def _table(self) -> Table:
        rows = ((key, text, SETTINGS[key].help) for key, text in self._texts().items())
        return table_of(("setting", "value", "meaning"), rows)

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


Spec.__doc__ = f"{Spec.__doc__}\n    Settings:\n" + "".join(
    textwrap.fill(f"{key}: {setting.help}", 96, initial_indent=" " * 6, subsequent_indent=" " * 10)
    + "\n"
    for key, setting in SETTINGS.items()
)


class _Named(NamedTuple):
    """A value, with the way in which the user named it: a flag, an argument, or a file's key."""

    what: str
    value: Any


def _named(key: str, value: Any) -> _Named:
    if isinstance(value, FromFile):
        return _Named(f"{key} in {value.file}", value.value)
    return _Named(option(key), value)


def _kept(spec: Spec) -> dict[str, Any]:
    """The settings that a stored spec spells out."""
    return {
        key: value
        for key, setting in SETTINGS.items()
        if (value := getattr(spec, key)) is not None
        and not (setting.optional and not setting.evolution and value == setting.default)
        and not (spec.population and key in _FROM_POPULATION)
    }


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**base, **changes}
    if changes.get("population") is not None:
        merged = {k: v for k, v in merged.items() if k in changes or k not in _FROM_POPULATION}
    if base.get("payoffs") is not None and changes.get("payoffs") is not None:
        # W alone leaves the other four as they were, and those four leave W.
        new = read_changes(*_named("payoffs", changes["payoffs"]))
        if len(new.keys() - {"refusal"}) in (0, 4):
            merged["payoffs"] = changed(read_payoffs(*_named("payoffs", base["payoffs"])), new)
    return merged


def _with_population(given: dict[str, Any], name: Name) -> dict[str, Any]:
    rows: Iterable[tuple[int, Group]] = enumerate(given["population"])
    groups = tuple(g for row, g in rows if g.count or (row == 0 and "share" in given))
    agents = sum(group.count for group in groups)
    if "mu" not in given and all(group.memory_size is not None for group in groups):
        # A sweep over mu would repeat one case, so mu only describes the population.
        circle = 2 * given["network"].size(agents) / agents + 1 if "network" in given else agents
        mixes = [with_share(name("share"), groups, share) for share in each(given.get("share", ()))]
        sizes = (
            sum(min(g.memory_size or 0, circle) * g.count for g in m) for m in mixes or [[*groups]]
        )
        if len(labels := {round(size / agents / circle, 6) for size in sizes}) > 1:
            raise InputError(
                "Every row of the population has a memory_size of its own, so mu is only a label, "
                f"and no one value describes every {name('share')}. Give any one {name('mu')}."
            )
        given = given | {"mu": (labels.pop(),)}
    return given | {
        "population": groups,
        "environment": ("custom",),
        "strategies": in_order(group.strategy for group in groups),
        "rho": tuple(sorted({group.rho for group in groups})),
        "agents": agents,
    }


def to_json(spec: Spec) -> str:
    """The stored form of a spec. A shard's file name hashes it, so it must not drift."""
    return json.dumps(spec.settings(), ensure_ascii=False)


def from_json(text: str) -> Spec:
    return Spec(**json.loads(text))


def differences(one: Spec, other: Spec, ignore: Iterable[str] = ()) -> list[str]:
    """The settings in which two specs differ."""
    skipped = set(ignore)
    return [k for k in SETTINGS if k not in skipped and getattr(one, k) != getattr(other, k)]


# What `resume` may raise. The rest of a spec says which experiment it is.
GROWING = ("realizations", "generations")


def smallest(spec: Spec) -> Spec:
    """The same for every size to which one experiment may grow."""
    return spec.replace(**{key: 1 for key in GROWING if getattr(spec, key)})
