"""The slice of an experiment that one figure shows. No figure pools cells: each setting that
varies is on an axis, across the panels, or fixed, and the footnote says at what."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

from ipd.analytics.queries import listed
from ipd.analytics.views import among
from ipd.display.text import counted
from ipd.errors import InputError, option
from ipd.experiment.cells import COLUMNS, LABELS
from ipd.experiment.settings import CELL_SETTINGS, SETTINGS
from ipd.figures.contents import Contents, worth_naming
from ipd.figures.layout import PAYOFFS, Layout, spoken
from ipd.model import limits
from ipd.model.numbers import exact, number_grid, show, show_grid
from ipd.model.payoffs import changed

MOST_PANELS = 24
_USUAL_PANELS = 6
# Realizations times matrices of payoffs: about a gigabyte of rows.
_MOST_SCORES = 1_000_000
_STEPS_OF_W = 12
# A setting that is left over is fixed at the value nearest to this. At this mu, memories are
# large enough for grudges to last, and still too small for everyone.
_USUAL: dict[str, Any] = {
    column: SETTINGS[key].default for column, key in CELL_SETTINGS.items()
} | {
    "environment": "heterogeneous",
    "mu": 0.7,
    "share": 0.5,
    "generation": 1,
}
_SYMBOLS = {"mu": "μ", "tau": "τ", "n_agents": "N"}
_LABELS = LABELS | {
    "temptation": "temptation T",
    "reward": "reward R",
    "punishment": "punishment P",
    "sucker": "sucker's payoff S",
    "refusal": "payoff of a refused round W",
}


class Axis(NamedTuple):
    name: str
    values: list[Any]

    @property
    def label(self) -> str:
        return _LABELS.get(self.name, self.name)

    @property
    def symbol(self) -> str:
        return _SYMBOLS.get(self.name, spoken(self.name))


class Request(NamedTuple):
    """All that a figure is drawn from. `mu` is for a figure that shows only one."""

    contents: Contents
    layout: Layout
    mu: float | None


def words(name: str, value: Any) -> str:
    """One value of a setting, in a title or a footnote."""
    if (name, value) == ("environment", "custom"):
        return "a custom population"
    if name in ("environment", "strategy", "play"):
        return str(value)
    if name == "ties":
        return f"{value} ties"
    text = value if isinstance(value, str) else show(value)
    return f"{Axis(name, []).symbol} = {text}"


def spread(values: Sequence[Any], most: int) -> list[Any]:
    """At most so many values, evenly spaced, with the first and the last."""
    if len(values) <= most:
        return list(values)
    return [values[round(i * (len(values) - 1) / (most - 1))] for i in range(most)]


def _text(values: Sequence[Any]) -> str:
    text = ", ".join(values) if isinstance(values[0], str) else show_grid(values)
    return text if len(text) <= 80 else f"{text[:60].rpartition(',')[0]} and others"


class Slice:
    """Ask for the axes and the panels, and then `settle` the rest.

    `within` names what the figure tells apart within a cell: strategy, play, generation, trait.
    """

    def __init__(self, request: Request, *within: str) -> None:
        contents, layout, mu = request
        self.contents, self.layout, self.cells = contents, layout, contents.cells
        self.shown: list[str] = []
        self._usual = _USUAL if mu is None else _USUAL | {"mu": mu}
        everything: dict[str, list[Any]] = {
            "strategy": list(contents.entry.spec.strategies),
            "generation": list(range(1, max(contents.last.values()) + 1))
            if contents.evolves
            else [],
            "play": contents.plays,
            "trait": list(contents.traits),
        }
        self._inner = {name: everything[name] for name in within if everything[name]}
        self._all = {name: self.values(name) for name in (*COLUMNS, *self._inner)}
        # The values that the user asked for.
        self.given: dict[str, list[Any]] = {}
        for name, given in layout.where.items():
            stored = everything.get(name, self._all.get(name, []))
            self.given[name] = self._read(name, given, stored)
            if name in self._all:
                self.keep(name, self.given[name])
        if "play" in self.given and not {"play", "trait"} & set(within):
            raise InputError("This figure does not tell plays apart, so it cannot keep to some.")
        if mu is not None:
            self._read("mu", mu, self._all["mu"])

    def _read(self, name: str, given: Any, stored: Sequence[Any]) -> list[Any]:
        if name in PAYOFFS:
            return list(number_grid(spoken(name), given, -limits.PAYOFF, limits.PAYOFF))
        if not stored:
            raise InputError(f"{self.contents.entry.name!r} has no values of {spoken(name)}.")
        wanted: Sequence[Any]
        if isinstance(stored[0], str):
            folded = {value.casefold(): value for value in stored}
            if isinstance(given, str):
                given = [given] if given.strip().casefold() in folded else given.split(",")
            parts = [str(v).strip() for v in (given if isinstance(given, Iterable) else [given])]
            wanted = [v if v in stored else folded.get(v.casefold(), v) for v in parts] or [""]
        else:
            wanted = number_grid(spoken(name), given, -math.inf, math.inf)
        for value in sorted(set(wanted) - set(stored)):
            raise InputError(
                f"{self.contents.entry.name!r} has results at {spoken(name)} = {_text(stored)}, "
                f"not at {f'{value!r:.60}' if isinstance(value, str) else show(value)}."
            )
        chosen = set(wanted)
        return [value for value in stored if value in chosen]

    def values(self, name: str) -> list[Any]:
        """Those that the figure still has."""
        if name in self._inner:
            return self._inner[name]
        found = list(dict.fromkeys(c[name] for c in self.cells if c.get(name) is not None))
        return found if found and isinstance(found[0], str) else sorted(found)

    def keep(self, name: str, values: Sequence[Any]) -> None:
        if name in self._inner:
            self._inner[name] = list(values)
        if name in COLUMNS:
            self.cells = [c for c in self.cells if c[name] is None or c[name] in values]
        if not self.cells:
            raise InputError(
                f"{self.contents.entry.name!r} has no finished realization with those settings."
            )

    def fix(self, name: str) -> None:
        """Keep one value of a setting: the usual one, or the nearest to it."""
        values, usual = self.values(name), self._usual.get(name)
        if len(values) > 1 and name not in self.shown:
            if isinstance(values[0], str) or usual is None:
                self.keep(name, [usual if usual in values else values[0]])
            else:
                self.keep(name, [min(values, key=lambda value: abs(exact(value) - exact(usual)))])

    def axis(self, name: str) -> Axis:
        """Give a setting a place in the figure."""
        if name in PAYOFFS:
            self._inner[name] = self.given.get(name) or self._usual_grid(name)
        if name in self.shown or not self.values(name):
            raise InputError(
                f"This figure of {self.contents.entry.name!r} cannot run over {spoken(name)}. "
                f"It can over {', '.join(map(spoken, self.free())) or 'no other setting'}."
            )
        self.shown.append(name)
        return Axis(name, self.values(name))

    def _usual_grid(self, name: str) -> list[float]:
        """W runs from the worst game to mutual cooperation."""
        if name != "refusal":
            raise InputError(f"Give the values of {spoken(name)}, as in T=3.5:5.5:0.5.")
        low, high = (
            exact(self.contents.entry.payoffs.sucker),
            exact(self.contents.entry.payoffs.reward),
        )
        return [float(low + (high - low) * i / _STEPS_OF_W) for i in range(_STEPS_OF_W + 1)]

    def free(self) -> list[str]:
        """The settings that still vary and have no place: numbers first, by their number."""
        sizes = {name: self.values(name) for name in COLUMNS if name not in self.shown}
        names = [n for n, v in sizes.items() if v[1:] and n not in {"environment", *self._inner}]
        return sorted(names, key=lambda n: (isinstance(sizes[n][0], str), -len(sizes[n])))

    def choose(self, asked: str | None, taken: Sequence[str | None], fallback: str) -> Axis:
        """The axis that was asked for, or else the first free setting that is not `taken`."""
        free = [name for name in (*self.free(), fallback, "tau", "mu") if name not in taken]
        return self.axis(asked or next(name for name in free if name not in self.shown))

    def panels(self, *own: str, most: int = _USUAL_PANELS, more: int = 1) -> list[Axis]:
        """The settings across the panels: those of `own` that vary, the one that was asked for,
        and up to `more` in all of the others, while that makes no more than `most` panels."""
        names = [
            n for n in own if n not in (*self.shown, self.layout.panels) and self.values(n)[1:]
        ]
        facets = [self.axis(self.layout.panels)] if self.layout.panels else []
        more -= len(facets)
        for name in names:
            if name not in self.given:
                room = MOST_PANELS // math.prod(len(axis.values) for axis in facets)
                self.keep(name, self.values(name)[: max(room, 1)])
        facets = [*map(self.axis, names), *facets]
        for name in self.free():
            size = math.prod(len(axis.values) for axis in facets) * len(self.values(name))
            if more > 0 and size <= most:
                facets.append(self.axis(name))
                more -= 1
        if (size := math.prod(len(axis.values) for axis in facets)) > MOST_PANELS:
            raise InputError(
                f"That makes {size:,} panels, and a figure has at most {MOST_PANELS}. Keep fewer "
                f"values of {' or '.join(spoken(a.name) for a in facets)} with {option('where')}."
            )
        return facets

    def settle(self) -> None:
        """Fix whatever still varies and has no place."""
        for name in (*COLUMNS, *self._inner):
            if name != "strategy" or name not in self._inner:
                self.fix(name)
        grids = self.payoffs
        size = math.prod(map(len, grids.values()))
        if grids and size * len(self.cells) * self.contents.entry.spec.realizations > _MOST_SCORES:
            raise InputError(
                f"That would score each realization under {size:,} matrices, and make over "
                f"{_MOST_SCORES:,} scores. Use a coarser grid, or keep fewer cells with "
                f"{option('where')}."
            )
        for values in product(*grids.values()) if grids else ():
            changed(self.contents.entry.payoffs, dict(zip(grids, values, strict=True)))

    @property
    def payoffs(self) -> dict[str, list[float]]:
        """The payoffs that the figure runs over."""
        return {name: values for name, values in self._inner.items() if name in PAYOFFS}

    @property
    def is_undefined(self) -> bool:
        """Whether some realization of its cells has no payoff ratio."""
        return any(cell["id"] in self.contents.undefined for cell in self.cells)

    def condition(self, *names: str) -> str:
        """SQL for what the figure keeps of `cell_id`, and of what varies within a cell."""
        parts = []
        if "cell_id" in names and len(self.cells) < len(self.contents.cells):
            parts.append(among((cell["id"] for cell in self.cells), "cell_id"))
        for name in names:
            if name in self._inner and (kept := self._inner[name]) != self._all[name]:
                parts.append(among(kept, name) if name == "generation" else listed(name, kept))
        return "".join(f" AND {part}" for part in parts)

    def note(self, *, births_only: bool = False) -> str:
        """What is fixed, what else there is, and the payoffs."""
        entry, named = self.contents.entry, worth_naming(self.cells[0])
        fixed = [
            words(name, values[0])
            for name, stored in self._all.items()
            if name not in (*self.shown, "trait") and len(values := self.values(name)) == 1
            if name in named or stored[1:]
        ]
        hidden = [
            Axis(name, []).symbol
            for name, stored in self._all.items()
            if 0 < len(self.values(name)) < len(stored) and name != "trait"
        ]
        text = ", ".join(fixed)
        sentences = [
            f"Settings: {text}.",
            self.contents.payoffs_note(births_only=births_only, but=tuple(self.payoffs)),
        ]
        if hidden:
            sentences.append(f"Not shown: other values of {', '.join(hidden)}.")
        if entry.finished < entry.planned:
            done = f"{entry.finished:,} of {counted(entry.planned, 'realization')}"
            sentences.append(f"Unfinished: {done}.")
        return " ".join(sentences)
