"""What all figures share: their frame, their lines, and how they are saved."""

import io
import textwrap
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ipd.display.palette import Style
from ipd.display.table import Table

MU_LABEL = "memory ratio μ"
PHI_LABEL = "payoff ratio φ of cooperators"
Row = Mapping[str, Any]


class Chart(NamedTuple):
    name: str
    caption: str
    sql: str
    table: Table
    figure: Figure


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global state is the user's."""

    def _repr_png_(self) -> bytes:
        return picture(self, "png", dpi=100)


def plain(text: str) -> str:
    """Text between dollar signs would be typeset as mathematics."""
    return text.replace("$", r"\$")


def frame(
    title: str, note: str, rows: int, columns: int, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A grid of panels under a title, and over a note on where the numbers come from."""
    width, height = (
        max(6.8, 3.1 * columns + 1.2 + 1.4 * (columns == 2)),
        2.7 * rows + 1.8 * (rows == 1) + 0.9 * (rows > 1),
    )
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(plain(textwrap.fill(title, int(width * 9))), fontsize=12)
    figure.supxlabel(plain(textwrap.fill(note, int(width * 16))), fontsize=8, color="0.3")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, panels


def _look(style: Style) -> dict[str, Any]:
    return {
        "color": style.colour,
        "marker": style.marker,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "markersize": 5,
        "markerfacecolor": "none" if style.dashes else style.colour,
        "linewidth": 1.3,
    }


def draw_lines(
    panel: Axes, rows: Iterable[Row], looks: Mapping[str, Style], x: str, y: str, band: str = "ci"
) -> None:
    """A line for each strategy, with the band between the columns BAND_low and BAND_high."""
    ordered = sorted(rows, key=lambda row: (list(looks).index(row["strategy"]), row[x]))
    for strategy, group in groupby(ordered, lambda row: row["strategy"]):
        points = [(r[x], r[y], r.get(f"{band}_low"), r.get(f"{band}_high")) for r in group]
        xs, ys, low, high = np.array(points, float).T
        style, every = looks[strategy], max(1, len(xs) // 20)
        panel.plot(xs, ys, markevery=every, label=plain(strategy), **_look(style))
        if len(xs) > 1:
            panel.fill_between(xs, low, high, color=style.colour, alpha=0.18, linewidth=0)
        else:
            panel.vlines(xs, low, high, color=style.colour, alpha=0.6)
    if x == "mu" and len(only := {row[x] for row in ordered}) == 1:
        panel.set_xticks(list(only))
    if all(row[y] is None for row in ordered):
        panel.text(0.5, 0.7, "nothing to show", ha="center", color="0.4", transform=panel.transAxes)
    panel.grid(color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)


def level(panel: Axes, value: float) -> None:
    panel.axhline(value, color="0.45", linewidth=0.8, zorder=1)


def legend(figure: Figure, looks: Mapping[str, Style]) -> None:
    # Given outright, since Matplotlib would pass over a label that starts with an underscore.
    handles = [Line2D([], [], **_look(style)) for style in looks.values()]
    box = figure.legend(
        handles,
        ["x"] * len(looks),
        loc="outside right center",
        frameon=False,
        fontsize=9,
        handlelength=3,
    )
    for text, name in zip(box.get_texts(), looks, strict=True):
        text.set_text(plain(textwrap.fill(name, 16)))


def picture(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """The same numbers give the same bytes, and a PDF has fonts that journals accept."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    buffer = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "ipd-db"}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()
