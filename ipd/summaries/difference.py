"""Two experiments side by side, and the differences between them."""

from collections import defaultdict

from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.errors import InputError, option
from ipd.experiment.cells import LABELS, describe
from ipd.experiment.settings import CELL_SETTINGS
from ipd.figures.canvas import Chart, draw_lines, frame, legend, level, plain
from ipd.model.strategies import in_order

_MOST_ROWS = 8


def difference(table: Table, measure: str, title: str, note: str) -> Chart:
    """The number with the most values is on the x axis, and each combination of the other
    settings has a row of panels. They are the table's columns before `realizations_a`."""
    keys = [
        key for key in table.columns[: table.columns.index("realizations_a")] if key != "strategy"
    ]
    numbers = [key for key in keys if not isinstance(table[key][0], str)]
    x = max(numbers, key=lambda key: (len(set(table[key])), key == "mu"), default="")
    others, groups = [key for key in keys if key != x], defaultdict(list)
    for row in sorted(table, key=lambda row: row.get("environment") != "homogeneous"):
        groups[describe(row, others)].append({"": 0, **row})
    if len(groups) > _MOST_ROWS:
        varied = (CELL_SETTINGS.get(key, key) for key in others if len(set(table[key])) > 1)
        raise InputError(
            f"The figure would have {len(groups):,} rows of panels, and can have {_MOST_ROWS}. "
            f"Keep fewer values of {' or '.join(varied)}, with {option('where_a')} and "
            f"{option('where_b')}."
        )
    looks = styles(in_order(table["strategy"]))
    note += " Bands are 95 % intervals of each difference."
    figure, panels = frame(title, note, len(groups), 3, sharex=True)
    for index, (name, rows) in enumerate(groups.items()):
        a, b, gap = panels[3 * index : 3 * index + 3]
        b.sharey(a)
        for panel, column, side in (
            (a, f"{measure}_a", "A"),
            (b, f"{measure}_b", "B"),
            (gap, "difference", "B − A"),
        ):
            draw_lines(panel, rows, looks, x, column, band="ci" if panel is gap else "none")
            level(panel, float(measure == "phi" and panel is not gap))
            panel.set_title(
                plain(side + f": {name}" * (bool(name) and panel is a)), fontsize=10, loc="left"
            )
        a.set_ylabel(measure.replace("phi", "φ") + " of cooperators" * ("play" not in keys))
    for panel in panels[-3:]:
        if x:
            panel.set_xlabel(LABELS[x])
        else:
            panel.set_xticks([])
    legend(figure, looks)
    return Chart("compare", note, "", table, figure)
