"""Figures over two settings. They read the stored counts, so they use every realization."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ipd.analytics import queries, scores
from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.errors import InputError, option
from ipd.figures.canvas import Chart, Panel, Row, is_discrete, key, name_ticks, paneled
from ipd.figures.curves import ADVANTAGE, advantages, basis, slice_by_strategy
from ipd.figures.slices import Axis, Request, Slice
from ipd.model.payoffs import by_column

Floats = NDArray[np.float64]
_EMPTY = " Hatched cells have no value."
_MOST_MARKERS = 1_500


def heatmap(request: Request) -> Chart:
    contents, part = request.contents, Slice(request, "strategy", "generation")
    x, facets = part.choose(request.layout.x, [], "mu"), [part.axis("strategy")]
    part.settle()
    sql = queries.rho_ratios(contents.entry.id, part.condition("cell_id", "generation", "strategy"))
    table = Table(contents.reader.arrow(sql))
    y = Axis("rho", sorted(set(table["rho"])))
    is_ratio = not part.is_undefined
    measure, label = ("payoff_ratio", "payoff ratio") if is_ratio else ("advantage", "advantage")
    note = basis(table) if is_ratio else f"{ADVANTAGE} Some realizations have no payoff ratio."
    note += _EMPTY * _has_gaps(table, measure, [x, y, *facets])
    title = f"{label.capitalize()} by {x.symbol} and ρ: {contents.entry.name}"
    figure, panels = paneled(
        title, f"{note} {part.note()}", facets, table, x.label, "cooperation probability ρ"
    )
    _colour(figure, panels, x, y, measure, int(is_ratio), label)
    caption = "Red agents earn more than average, and blue ones less."
    caption = "The paper's Figure 2. " * (x.name == "mu" and is_ratio) + caption
    return Chart("heatmap", caption, sql, table, figure)


def plane(request: Request) -> tuple[Slice, Axis, Axis]:
    """The two settings of a phase diagram."""
    part, layout = slice_by_strategy(request), request.layout
    x = part.choose(layout.x, [layout.y, layout.panels], "mu")
    return part, x, part.choose(layout.y, [layout.panels], "refusal")


def advantage_map(request: Request) -> Chart:
    contents, (part, x, y) = request.contents, plane(request)
    facets = part.panels("strategy", "play", more=0)
    part.settle()
    sql = advantages(part)
    table = Table(contents.reader.arrow(sql))
    note = f"{basis(table)} {ADVANTAGE} A dot marks one whose 95 % interval does not exclude 0."
    note += _EMPTY * _has_gaps(table, "advantage", [x, y, *facets])
    who = "by play" if contents.plays else "of cooperators"
    if len(only := part.values("strategy")) == 1:
        who = f"of {only[0]}" + ("" if contents.plays else "'s cooperators")
    figure, panels = paneled(
        f"Advantage {who}: {contents.entry.name}",
        f"{note} {part.note()}",
        facets,
        table,
        x.label,
        y.label,
    )
    _colour(figure, panels, x, y, "advantage", 0, "advantage")
    for panel in panels:
        unsure = [row for row in panel.rows if row["advantage"] is not None and _spans_zero(row)]
        panel.axes.plot(*_points(unsure, x, y), ".", color="0.15", markersize=2.5)
    caption = "Where it is red, a strategy earns more at a meeting than average."
    return Chart("advantage-map", caption, sql, table, figure)


def _spans_zero(row: Row) -> bool:
    low, high = row["advantage_ci_low"], row["advantage_ci_high"]
    return low is None or bool(low <= 0 <= high)


def leader(request: Request) -> Chart:
    contents, (part, x, y) = request.contents, plane(request)
    if "strategy" in request.layout.named:
        raise InputError("This figure compares the strategies, so it cannot also run over them.")
    if len(part.values("strategy")) < 2:
        raise InputError(
            f"A leader needs two strategies. For one, the {option('figure')} is advantage-map."
        )
    facets = part.panels("environment", "play", most=4)
    part.settle()
    payoffs = [*by_column(contents.entry.payoffs).values(), *chain(*part.payoffs.values())]
    sql = scores.leaders(
        contents.entry.id,
        part.condition("cell_id", "generation"),
        part.condition("strategy", "play"),
        part.payoffs,
        bool(contents.plays),
        1e-12 * max(map(abs, payoffs)),
    )
    table = Table(contents.reader.arrow(sql))
    who = "agents" if contents.plays else "cooperators"
    note = (
        f"Of {', '.join(part.values('strategy'))}, the one whose {who} have the highest advantage. "
        "A lead is significant if its 95 % interval against each of the others, paired by "
        f"replicate, lies above 0. Each point is tested by itself. {basis(table)}"
    ) + _EMPTY * _has_gaps(table, "advantage", [x, y, *facets])
    title = f"The leading strategy: {contents.entry.name}"
    figure, panels = paneled(title, f"{note} {part.note()}", facets, table, x.label, y.label)
    looks = styles(part.values("strategy"))
    leading = {name: look for name, look in looks.items() if name in set(table["strategy"])}
    size = float(np.clip(130 / max(len(x.values), len(y.values)) / len(panels) ** 0.3, 1.5, 6))
    for panel in panels:
        xs, ys = _mesh(panel.axes, x, y)
        places = zip(_indices(panel.rows, x), _indices(panel.rows, y), strict=True)
        boxes = [
            [(xs[i], ys[j]), (xs[i + 1], ys[j]), (xs[i + 1], ys[j + 1]), (xs[i], ys[j + 1])]
            for i, j in places
        ]
        colours = [_tint(looks[r["strategy"]].colour, r["significant"]) for r in panel.rows]
        marked = len(boxes) <= _MOST_MARKERS
        panel.axes.add_collection(
            PolyCollection(boxes, facecolors=colours, edgecolors="w", linewidths=0.4 * marked)
        )
        for name, look in leading.items() if marked else ():
            for sure in (True, False):
                own = [r for r in panel.rows if (r["strategy"], r["significant"]) == (name, sure)]
                colour = "w" if sure else look.colour
                panel.axes.plot(*_points(own, x, y), **_marker(look.marker, colour, size, sure))
    entries: list[tuple[str, Any]] = [
        (name, (Patch(color=_tint(look.colour, True)), Line2D([], [], **_marker(look.marker))))
        for name, look in leading.items()
    ]
    if not all(table["significant"]):
        pale = Patch(color=_tint("k", False)), Line2D([], [], **_marker("o", "0.3", sure=False))
        entries.append(("pale: the lead is not significant", pale))
    key(figure, entries)
    caption = "The strategy that earns most at a meeting. Pale cells do not tell it from a rival."
    return Chart("leader", caption, sql, table, figure)


def _marker(shape: str, colour: str = "w", size: float = 5, sure: bool = True) -> dict[str, Any]:
    return {
        "linestyle": "none",
        "marker": shape,
        "markersize": size,
        "color": colour,
        "markerfacecolor": colour if sure else "none",
        "markeredgewidth": 0.7,
    }


def _tint(colour: str, sure: bool) -> tuple[float, float, float]:
    red, green, blue = (1 - (1 - part) * (0.88 if sure else 0.13) for part in to_rgb(colour))
    return red, green, blue


def _has_gaps(table: Table, measure: str, axes: Iterable[Axis]) -> bool:
    known = sum(value is not None for value in table[measure])
    return bool(known < np.prod([len(axis.values) for axis in axes]))


def _is_even(axis: Axis) -> bool:
    """Other values stand side by side, so that each has as much room."""
    if is_discrete(axis):
        return False
    steps = np.diff(axis.values)
    return bool(np.allclose(steps, steps[0], atol=0))


def _centres(axis: Axis) -> Floats:
    return np.array(axis.values if _is_even(axis) else range(len(axis.values)), float)


def _indices(rows: Iterable[Row], axis: Axis) -> list[int]:
    place = {value: index for index, value in enumerate(axis.values)}
    return [place[row[axis.name]] for row in rows]


def _points(rows: Sequence[Row], x: Axis, y: Axis) -> tuple[Floats, Floats]:
    return _centres(x)[_indices(rows, x)], _centres(y)[_indices(rows, y)]


def _mesh(panel: Axes, x: Axis, y: Axis) -> list[Floats]:
    """Set up both axes, and return the edges of the cells along each."""
    edges = []
    for which, axis in (("x", x), ("y", y)):
        centres = _centres(axis) if axis.values else np.zeros(1)
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
        edges.append(np.append(centres - half, centres[-1] + half))
        if not _is_even(axis):
            name_ticks(panel, which, axis.values)
        elif len(centres) <= 6:
            getattr(panel, f"{which}axis").set_ticks(centres, [f"{c:g}" for c in centres])
        panel.set(**{f"{which}lim": edges[-1][[0, -1]]})
    panel.patch.set(hatch="////", edgecolor="0.7", linewidth=0)
    return edges


def _colour(
    figure: Figure, panels: list[Panel], x: Axis, y: Axis, measure: str, middle: int, label: str
) -> None:
    known = [row[measure] for panel in panels for row in panel.rows if row[measure] is not None]
    reach = max([0.05 * middle, *(abs(value - middle) for value in known)]) or 1
    # Equal steps of colour are equal steps of payoff, on both sides of the middle.
    norm = CenteredNorm(middle, reach)
    lined = min(len(x.values), len(y.values)) > 4
    for panel in panels:
        edges = _mesh(panel.axes, x, y)
        grid = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
        values = np.array([row[measure] for row in panel.rows], float)
        grid[_indices(panel.rows, y), _indices(panel.rows, x)] = values
        mesh = panel.axes.pcolormesh(*edges, grid, norm=norm, cmap="RdBu_r", rasterized=True)
        if lined and (grid < middle).any() and (grid > middle).any():
            # In grey both ends of the scale are dark, so a line marks where it crosses the middle.
            panel.axes.contour(_centres(x), _centres(y), grid, [middle], colors="k", linewidths=0.6)
    bar = figure.colorbar(
        mesh,
        ax=[panel.axes for panel in panels],
        label=label + f" (the line marks {middle})" * lined,
        aspect=30,
    )
    least = min(reach, 0.05)
    bar.ax.set_ylim(min([middle - least, *known]), max([middle + least, *known]))
