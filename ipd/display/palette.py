"""One look for each strategy, in every figure and page."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple


class Style(NamedTuple):
    """Marker and dashes tell strategies apart where colour cannot: in grey, or to some eyes."""

    colour: str
    marker: str
    dashes: tuple[float, ...]


# The paper's six take colours from the Okabe-Ito set.
_BUILT_IN = {
    "FR": Style("#000000", "o", ()),
    "FMC": Style("#0072B2", "^", (5, 2)),
    "FMD": Style("#D55E00", "v", ()),
    "FMU": Style("#009E73", "D", (5, 1.5, 1, 1.5)),
    "FLP": Style("#E69F00", "s", (2.5, 1.5)),
    "FMP": Style("#56B4E9", "x", (1, 1.3)),
    "FC": Style("#332288", "<", (7, 2)),
    "FD": Style("#882255", ">", (9, 1.5)),
    "LRU": Style("#999933", "p", (3, 1, 1, 1, 1, 1)),
    "FIFO": Style("#777777", "+", (1, 2.5)),
}
_PLAYS = {
    "ALLC": Style("#56B4E9", "o", ()),
    "ALLD": Style("#D55E00", "v", ()),
    "TFT": Style("#0072B2", "^", (5, 2)),
    "GTFT": Style("#009E73", "D", (5, 1.5, 1, 1.5)),
    "WSLS": Style("#E69F00", "s", (2.5, 1.5)),
    "GRIM": Style("#000000", "x", (1, 1.3)),
}
_OTHERS = (
    Style("#CC79A7", "*", (4, 1)),
    Style("#7B3294", "P", (2, 1)),
    Style("#117733", "X", (6, 1, 2, 1)),
    Style("#8C510A", "h", (3, 3)),
    Style("#44AA99", "d", (8, 3)),
    Style("#CC3355", "1", (1, 1, 4, 1)),
)


def kind_styles(labels: Iterable[str]) -> dict[str, Style]:
    """A label that starts with a play or a strategy has its look, unless another has taken it."""
    named = _BUILT_IN | _PLAYS
    chosen: dict[str, Style] = {}
    for label in labels:
        own = named.get(label.partition(",")[0])
        wanted = [*filter(None, [own]), *_PLAYS.values(), *_OTHERS, *_BUILT_IN.values()]
        colours = {style.colour for style in chosen.values()}
        unused = [style for style in wanted if style not in chosen.values()] or wanted
        chosen[label] = next((s for s in unused if s.colour not in colours), unused[0])
    return chosen


def styles(strategies: Iterable[str], *, plays: bool = False) -> dict[str, Style]:
    """A plug-in's look follows from its name, unless another in the same figure has taken it."""
    chosen: dict[str, Style] = {}
    for name in strategies:
        start = zlib.crc32(name.encode()) % len(_OTHERS)
        ring = _OTHERS[start:] + _OTHERS[:start]
        free = (style for style in ring if style not in chosen.values())
        chosen[name] = (_PLAYS if plays else _BUILT_IN).get(name) or next(free, ring[0])
    return chosen
