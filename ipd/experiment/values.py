"""Readers for the settings that are not numbers. Each takes the name to use in its messages."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ipd.errors import InputError, unknown
from ipd.experiment.network_file import read_graph
from ipd.model import limits
from ipd.model.networks import SHAPES, Graph, Network, Shape, read_shape
from ipd.model.strategies import in_order, strategy_name
from ipd.model.traits import TRAITS

ENVIRONMENTS = ("heterogeneous", "homogeneous")
TIE_RULES = ("published", "uniform")


def choice(kind: str, known: Iterable[str], what: str, value: object) -> str:
    word = str(value).strip().lower()
    for spelling in (word, word.replace("-", "_")):
        if spelling in known:
            return spelling
    raise InputError(f"{what}: {unknown(kind, str(value)[:60], known)}")


def _words(what: str, value: object, read: Callable[[object], str]) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value
    words = [read(w) for w in items if str(w).strip()] if isinstance(items, Iterable) else []
    if not words:
        raise InputError(f"{what} needs one or more names, separated by commas.")
    if len(set(words)) < len(words):
        twice = next(word for place, word in enumerate(words) if word in words[:place])
        raise InputError(f"{what} names {twice} twice. Name each once.")
    return words


def _some_of(kind: str, known: tuple[str, ...], what: str, value: object) -> tuple[str, ...]:
    if len(known) == 2 and str(value).strip().lower() in ("both", "['both']"):
        return known
    chosen = _words(what, value, partial(choice, kind, known, what))
    return tuple(word for word in known if word in chosen)


environments = partial(_some_of, "environment", ENVIRONMENTS)
tie_rules = partial(_some_of, "tie rule", TIE_RULES)
traits = partial(_some_of, "trait", TRAITS)


def strategies(what: str, value: object) -> tuple[str, ...]:
    # A decorated function stands for its name.
    listed = [value] if hasattr(value, "strategy_name") else value
    return in_order(_words(what, listed, lambda w: strategy_name(getattr(w, "strategy_name", w))))


def name(what: str, value: object) -> str:
    checked = limits.check_name(what, value, limits.NAME_LENGTH)
    if checked.isdecimal():
        raise InputError(
            f"{what} is {checked}, which would be taken for an experiment's id. Try run-{checked}."
        )
    return str(checked)


def hashes(what: str, value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f'{what} must be a table, as in {{ MINE = "3fa9..." }}.')
    return {strategy_name(key): str(value[key]) for key in sorted(value)}


def switch(what: str, value: object) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{what} must be true or false, not {value!r:.40}.")
    return str(value).lower() in ("true", "1")


def network(what: str, value: Any) -> Network:
    if isinstance(value, Graph | Shape):
        return value
    if isinstance(value, dict) and value.keys() == {"nodes", "edges"}:
        return read_graph(what, _printed_edges(what, value["nodes"], value["edges"]))
    if isinstance(value, str):
        if shape := read_shape(what, value):
            return shape
        if re.fullmatch(r"[A-Za-z_-]{2,}:[\d.,]+", value):
            raise InputError(f"{what} {value!r} is no known network. Write {SHAPES}, or a file.")
    return read_graph(what, value)


def _printed_edges(what: str, nodes: Any, edges: Any) -> list[tuple[str, str]]:
    """A graph as a spec holds it: the nodes' names, and a text of pairs of places among them."""
    try:
        places = (edge.split("-") for edge in edges.split())
        return [(nodes[int(a)], nodes[int(b)]) for a, b in places]
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            f'{what} must be as `ipd-db spec` prints it: {{ nodes = ["a", "b"], edges = "0-1" }}.'
        ) from None
