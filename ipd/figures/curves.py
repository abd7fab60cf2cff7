"""How each strategy does against a setting or a payoff. These use every realization."""

from ipd.analytics import queries, scores
from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.figures.canvas import Chart, draw_lines, is_discrete, legend, level, paneled, span
from ipd.figures.slices import Axis, Request, Slice

ADVANTAGE = "Advantage is payoff per meeting, less the mean of all agents."


def slice_by_strategy(request: Request) -> Slice:
    return Slice(request, "strategy", "generation", "play")


def curve_axes(request: Request) -> tuple[Slice, Axis, list[Axis]]:
    part, layout = slice_by_strategy(request), request.layout
    x = part.choose(layout.x, [layout.panels], "play" if request.contents.plays else "mu")
    facets = part.panels("environment", "play", most=12 if request.contents.plays else 8)
    part.settle()
    return part, x, facets


def advantages(part: Slice) -> str:
    """SQL for rows with the advantage and its interval, and any payoff ratio there is."""
    id_, by_play = part.contents.entry.id, bool(part.contents.plays)
    cells, kept = part.condition("cell_id", "generation"), part.condition("strategy", "play")
    if part.payoffs:
        return scores.advantages(id_, cells, kept, part.payoffs, by_play)
    return queries.summary(id_, "play_ratios" if by_play else "payoff_ratios", cells + kept)


def basis(table: Table, *, undefined_too: bool = True) -> str:
    counts = (row["realizations"] + row.get("undefined", 0) * undefined_too for row in table)
    return f"Realizations a point: {span(counts)}."


def phi(request: Request) -> Chart:
    part, x, facets = curve_axes(request)
    caption = "Above the line, a strategy's {who} earn more than average."
    if x.name == "mu" and not request.contents.plays:
        caption = f"The paper's Figure 1. {caption}"
    measure = "payoff_ratio" if request.contents.plays else "phi"
    note = " Realizations whose mean payoff is not positive are left out." * part.is_undefined
    return _curves("phi", part, x, facets, measure, note, caption)


def advantage(request: Request) -> Chart:
    caption = "Above the line, a strategy's {who} earn more at a meeting than average."
    return _curves("advantage", *curve_axes(request), "advantage", f" {ADVANTAGE}", caption)


def _curves(
    name: str, part: Slice, x: Axis, facets: list[Axis], measure: str, more: str, caption: str
) -> Chart:
    contents, is_ratio = part.contents, name == "phi"
    sql = advantages(part)
    table, looks = Table(contents.reader.arrow(sql)), styles(part.values("strategy"))
    band = "ci" if is_ratio else "advantage_ci"
    note = basis(table, undefined_too=not is_ratio)
    if any(low is not None for low in table[f"{band}_low"]):
        note += f" {'Bars' if is_discrete(x) else 'Bands'} are 95 % intervals."
    if None in table["advantage"]:
        note += " Where a strategy has no agent with ρ above 0.5, it has no point."
    what, of = (
        ("payoff ratio" if is_ratio else "advantage"),
        " of cooperators" * (not contents.plays),
    )
    figure, panels = paneled(
        f"{what.capitalize()}{of or ' by play'}: {contents.entry.name}",
        f"{note}{more} {part.note()}",
        facets,
        table,
        x.label,
        f"{what}{' φ' * is_ratio}{of}",
    )
    for panel in panels:
        draw_lines(panel.axes, panel.rows, looks, x, measure, band)
        level(panel.axes, 1 if is_ratio else 0)
    legend(figure, looks)
    who = "agents of that play" if contents.plays else "cooperators"
    return Chart(name, caption.format(who=who), sql, table, figure)
