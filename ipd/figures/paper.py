"""The paper's two figures. They read the stored counts, so they use every realization."""

import math

import numpy as np
from matplotlib.colors import CenteredNorm
from numpy.typing import NDArray

from ipd.analytics import queries
from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.figures.canvas import MU_LABEL, PHI_LABEL, Chart, draw_lines, frame, legend, level, plain
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader


def _basis(entry: Entry, table: Table) -> str:
    low, high = min(table["realizations"]), max(table["realizations"])
    count = str(low) if low == high else f"{low} to {high}"
    note = f"Realizations a point: {count}. N = {entry.spec.agents}, {entry.spec.ties} ties."
    if entry.finished < entry.planned:
        note += f" Unfinished: {entry.finished:,} of {entry.planned:,} realizations."
    return note


def phi(reader: Reader, entry: Entry) -> Chart:
    sql = queries.summary(entry.id)
    table, looks = Table(reader.arrow(sql)), styles(entry.spec.strategies)
    environments = sorted(set(table["environment"]), reverse=True)
    banded = any(low is not None for low in table["ci_low"])
    note = _basis(entry, table) + " Bands are 95 % intervals." * banded
    if any(table["undefined"]):
        note += " Realizations whose mean payoff is not positive are left out."
    figure, panels = frame(
        f"Payoff ratio of cooperators: {entry.name}", note, 1, len(environments), sharey=True
    )
    for panel, environment in zip(panels, environments, strict=True):
        draw_lines(panel, (r for r in table if r["environment"] == environment), looks, "mu", "phi")
        level(panel, 1)
        panel.set_title(environment, fontsize=10)
        panel.set_xlabel(MU_LABEL)
    panels[0].set_ylabel(PHI_LABEL)
    legend(figure, looks)
    caption = (
        "The paper's Figure 1. Above the line, a strategy's cooperators earn more than average."
    )
    return Chart("phi", caption, sql, table, figure)


def heatmap(reader: Reader, entry: Entry) -> Chart:
    spec = entry.spec
    sql = queries.rho_ratios(entry.id, main_environment(reader, entry))
    table = Table(reader.arrow(sql))
    grids = {name: np.full((len(spec.rho), len(spec.mu)), np.nan) for name in spec.strategies}
    rho_at, mu_at = ({value: i for i, value in enumerate(grid)} for grid in (spec.rho, spec.mu))
    for row in table:
        grids[row["strategy"]][rho_at[row["rho"]], mu_at[row["mu"]]] = row["payoff_ratio"]
    known = [ratio for ratio in table["payoff_ratio"] if ratio is not None]
    reach = max([0.05, *(abs(ratio - 1) for ratio in known)])
    # Equal steps of colour are equal steps of payoff, on both sides of 1.
    norm = CenteredNorm(1, reach)
    lined = min(len(spec.rho), len(spec.mu)) > 4
    columns = min(len(grids), 3 if len(grids) != 4 else 2)
    note = f"{_basis(entry, table)} Environment: {table['environment'][0]}."
    if any(np.isnan(grid).any() for grid in grids.values()):
        note += " Grey cells have no value."
    figure, panels = frame(
        f"Payoff ratio by μ and ρ: {entry.name}",
        note,
        math.ceil(len(grids) / columns),
        columns,
        sharex=True,
        sharey=True,
    )
    for index, (panel, (name, grid)) in enumerate(zip(panels, grids.items(), strict=False)):
        mesh = panel.pcolormesh(
            _edges(spec.mu), _edges(spec.rho), grid, norm=norm, cmap="RdBu_r", rasterized=True
        )
        if lined and (grid < 1).any() and (grid > 1).any():
            # In grey both ends of the scale are dark, so a line marks where it crosses 1.
            panel.contour(spec.mu, spec.rho, grid, [1], colors="k", linewidths=0.6)
        panel.set(title=plain(name), facecolor="0.75")
        if index % columns == 0:
            panel.set_ylabel("cooperation probability ρ")
        if index + columns >= len(grids):
            panel.set_xlabel(MU_LABEL)
            panel.tick_params(labelbottom=True)
        for axis, values in ((panel.xaxis, spec.mu), (panel.yaxis, spec.rho)):
            if len(values) <= 6:
                axis.set_ticks(values)
    for spare in panels[len(grids) :]:
        spare.remove()
    bar = figure.colorbar(
        mesh,
        ax=panels[: len(grids)],
        label="payoff ratio" + " (the line marks 1)" * lined,
        aspect=30,
    )
    bar.ax.set_ylim(min([0.95, *known]), max([1.05, *known]))
    caption = "The paper's Figure 2. Red agents earn more than average, and blue ones less."
    return Chart("heatmap", caption, sql, table, figure)


def main_environment(reader: Reader, entry: Entry) -> str:
    """Of those with results, the one in which strategies meet each other, if there is one."""
    where = f"WHERE experiment_id = {entry.id}"
    found = {
        name for (name,) in reader.rows(f"SELECT DISTINCT environment FROM realizations {where}")
    }
    return next(name for name in entry.spec.environment if name in found)


def _edges(centres: tuple[float, ...]) -> NDArray[np.float64]:
    values = np.array(centres)
    halves = np.diff(values) / 2 if len(values) > 1 else np.array([0.025])
    return np.concatenate(
        [[values[0] - halves[0]], values[:-1] + halves, [values[-1] + halves[-1]]]
    )
