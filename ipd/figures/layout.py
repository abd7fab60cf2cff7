"""What a user asks of a figure's axes and panels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ipd.errors import InputError, option, unknown, worded
from ipd.experiment.cells import COLUMNS, Cell
from ipd.model.payoffs import LETTERS

# What a figure can run over: the columns of `cells`, what varies within a cell, and the payoffs.
PAYOFFS = tuple(LETTERS.values())
_NAMES = {name: name for name in (*COLUMNS, "generation", "play", "trait")} | LETTERS
_ALIASES = {"agents": "n_agents", "n": "n_agents", "strategies": "strategy"}
ROLES = ("x", "y", "panels")


class Layout(NamedTuple):
    """The settings on the axes and across the panels, and the values to keep of any setting.

    Whatever is left open gets a default, which the figure's footnote names.
    """

    x: str | None = None
    y: str | None = None
    panels: str | None = None
    where: Mapping[str, Any] = {}

    @property
    def named(self) -> list[str]:
        return [name for name in (self.x, self.y, self.panels) if name]


def layout_of(cells: Sequence[Cell]) -> Layout:
    """A layout that keeps to the values of the settings that these cells have."""
    values = {name: {cell[name] for cell in cells} for name in COLUMNS if name != "strategy"}
    return Layout(where={name: sorted(kept) for name, kept in values.items() if None not in kept})


def read_layout(x: object, y: object, panels: object, where: object) -> Layout:
    """Each is NAME, NAME=VALUES or a mapping of names to values. `where` may be several."""
    roles: dict[str, str] = {}
    kept: list[tuple[str, Any]] = []
    for role, given in zip(ROLES, (x, y, panels), strict=True):
        if given is not None:
            pairs = _pairs(role, given)
            if len(pairs) != 1:
                raise InputError(f"{option(role)} takes one setting, such as tau or W=0:3:0.5.")
            if pairs[0][0] in roles.values():
                raise InputError(f"{spoken(pairs[0][0])} can have only one place in a figure.")
            roles[role] = pairs[0][0]
            kept += [pair for pair in pairs if pair[1] is not None]
    for name, values in [] if where is None else _pairs("where", where):
        if name in PAYOFFS:
            raise InputError(f"Use {option('payoffs')} to fix {spoken(name)}.")
        if values is None:
            example = worded("--where tau=30", "where={'tau': 30}")
            raise InputError(f"{option('where')} needs a value of {spoken(name)}, as in {example}.")
        if name in dict(kept):
            raise InputError(f"The values of {spoken(name)} are given twice. Use one comma list.")
        kept.append((name, values))
    return Layout(roles.get("x"), roles.get("y"), roles.get("panels"), dict(kept))


def _pairs(role: str, given: object) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(_name(str(name)), values) for name, values in given.items()]
    if isinstance(given, list | tuple):
        return [pair for one in given for pair in _pairs(role, one)]
    if not isinstance(given, str):
        raise InputError(f"{option(role)} takes the name of a setting, not {given!r:.40}.")
    name, equals, values = given.partition("=")
    return [(_name(name), values if equals else None)]


def _name(word: str) -> str:
    known = {key.lower(): name for key, name in _NAMES.items()} | _ALIASES
    if found := (known | dict(zip(PAYOFFS, PAYOFFS, strict=True))).get(word.strip().lower()):
        return found
    raise unknown("setting", word, map(spoken, _NAMES.values()))


def spoken(name: str) -> str:
    """A setting as users type it."""
    return {"n_agents": "agents", **{v: k for k, v in LETTERS.items()}}.get(name, name)
