"""Two experiments side by side, over the differences between them."""

from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.figures.canvas import MU_LABEL, Chart, draw_lines, frame, legend, level
from ipd.model.strategies import in_order


def difference(table: Table, name_a: str, name_b: str, paired: bool) -> Chart:
    environments = sorted(set(table["environment"]), reverse=True)
    looks = styles(in_order(table["strategy"]))
    method = "paired by replicate, since the seeds are the same" if paired else "by Welch's method"
    note = f"Bands are 95 % intervals of each difference, {method}."
    figure, panels = frame(
        f"A: {name_a}, against B: {name_b}", note, len(environments), 3, sharex=True
    )
    for index, environment in enumerate(environments):
        a, b, gap = panels[3 * index : 3 * index + 3]
        rows = [row for row in table if row["environment"] == environment]
        b.sharey(a)
        for panel, column, title in (
            (a, "phi_a", "A"),
            (b, "phi_b", "B"),
            (gap, "difference", "B − A"),
        ):
            draw_lines(panel, rows, looks, "mu", column, band="ci" if panel is gap else "none")
            level(panel, 0 if panel is gap else 1)
            panel.set_title(f"{title}, {environment}", fontsize=10)
        a.set_ylabel("φ of cooperators")
    for panel in panels[-3:]:
        panel.set_xlabel(MU_LABEL)
    legend(figure, looks)
    return Chart("compare", note, "", table, figure)
