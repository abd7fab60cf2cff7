"""Rows with many keys, as small tables that fit a given width."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.display.text import cell_text, width_of
from ipd.model.numbers import show

Row = Mapping[str, Any]


class Block(NamedTuple):
    heading: str
    columns: list[str]
    rows: list[list[str]]
    gap: str


def blocks(
    rows: Iterable[Row],
    keys: Mapping[str, str],
    columns: Sequence[str],
    cells: Callable[[Row], Mapping[str, str]],
    heading: Callable[[Sequence[Row], Sequence[str]], str],
    width: int,
    *,
    in_headings: bool = True,
) -> Iterator[Block]:
    """Rows that agree in `keys` share a line, to which each adds its `cells`.

    `keys` has the title of each. The first stays out of the lines, and so do as many more as
    there is no room for, if they may stand `in_headings`: `heading` is given a block's rows, and
    those keys. Columns that still do not fit go on in another block.
    """
    lines: dict[tuple[Any, ...], dict[str, str]] = {}
    behind: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        key = tuple(row[name] for name in keys)
        lines.setdefault(key, {}).update(cells(row))
        behind.setdefault(key, []).append(row)
    titles = list(keys.values())
    of_keys = [_widest([t, *{_text(key[i]) for key in lines}]) for i, t in enumerate(titles)]
    widths = {c: _widest([c, *(line.get(c, "") for line in lines.values())]) for c in columns}
    outside = 1
    most = len(keys) - 1 if in_headings else 1
    while outside < most and _total([*of_keys[outside:], *widths.values()], 1) > width:
        outside += 1
    parts: list[list[str]] = [[]]
    for column in columns:
        used = [*of_keys[outside:], *(widths[c] for c in (*parts[-1], column))]
        if parts[-1] and _total(used, 1) > width:
            parts.append([])
        parts[-1].append(column)
    groups: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    for key in lines:
        groups.setdefault(key[:outside], []).append(key)
    for own in groups.values():
        words = heading([row for key in own for row in behind[key]], list(keys)[:outside])
        filled = {column for key in own for column in lines[key]}
        for part in filter(None, ([c for c in part if c in filled] for part in parts)):
            roomy = _total([*of_keys[outside:], *map(widths.__getitem__, part)], 2) <= width
            texts = [
                [*map(_text, key[outside:]), *(lines[key].get(c, "") for c in part)] for key in own
            ]
            yield Block(words, [*titles[outside:], *part], texts, "  " if roomy else " ")


def _text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else show(value)


def _widest(texts: Iterable[str]) -> int:
    return max(width_of(cell_text(text)) for text in texts)


def _total(widths: Sequence[int], gap: int) -> int:
    return sum(widths) + gap * (len(widths) - 1)
