"""How each strategy does against a setting or a payoff. These use every realization."""

from ipd.analytics import queries, scores
from ipd.display.palette import styles
from ipd.display.table import Table
from ipd.figures.canvas import Chart, draw_lines, is_discrete, legend, level, paneled, span
from ipd.figures.cut import Asked, Axis, Cut

ADVANTAGE = "Advantage is payoff per meeting, less the mean of all agents."


def cut_by_strategy(asked: Asked) -> Cut:
    return Cut(asked, "strategy", "generation", "play")


def curve_axes(asked: Asked) -> tuple[Cut, Axis, list[Axis]]:
    cut, layout = cut_by_strategy(asked), asked.layout
    x = cut.choose(layout.x, [layout.panels], "play" if asked.scope.plays else "mu")
    facets = cut.panels("environment", "play", most=12 if asked.scope.plays else 8)
    cut.settle()
    return cut, x, facets


def advantages(cut: Cut) -> str:
    """SQL for rows with the advantage and its interval, and any payoff ratio there is."""
    id_, by_play = cut.scope.entry.id, bool(cut.scope.plays)
    cells, kept = cut.condition("cell_id", "generation"), cut.condition("strategy", "play")
    if cut.payoffs:
        return scores.advantages(id_, cells, kept, cut.payoffs, by_play)
    return queries.summary(id_, "play_ratios" if by_play else "payoff_ratios", cells + kept)


def basis(table: Table, *, undefined_too: bool = True) -> str:
    counts = (row["realizations"] + row.get("undefined", 0) * undefined_too for row in table)
    return f"Realizations a point: {span(counts)}."


def phi(asked: Asked) -> Chart:
    cut, x, facets = curve_axes(asked)
    caption = "Above the line, a strategy's {who} earn more than average."
    if x.name == "mu" and not asked.scope.plays:
        caption = f"The paper's Figure 1. {caption}"
    measure = "payoff_ratio" if asked.scope.plays else "phi"
    note = " Realizations whose mean payoff is not positive are left out." * cut.is_undefined
    return _curves("phi", cut, x, facets, measure, note, caption)


def advantage(asked: Asked) -> Chart:
    caption = "Above the line, a strategy's {who} earn more at a meeting than average."
    return _curves("advantage", *curve_axes(asked), "advantage", f" {ADVANTAGE}", caption)


def _curves(
    name: str, cut: Cut, x: Axis, facets: list[Axis], measure: str, more: str, caption: str
) -> Chart:
    scope, is_ratio = cut.scope, name == "phi"
    sql = advantages(cut)
    table, looks = Table(scope.reader.arrow(sql)), styles(cut.values("strategy"))
    band = "ci" if is_ratio else "advantage_ci"
    note = basis(table, undefined_too=not is_ratio)
    if any(low is not None for low in table[f"{band}_low"]):
        note += f" {'Bars' if is_discrete(x) else 'Bands'} are 95 % intervals."
    if None in table["advantage"]:
        note += " Where a strategy has no agent with ρ above 0.5, it has no point."
    what, of = ("payoff ratio" if is_ratio else "advantage"), " of cooperators" * (not scope.plays)
    figure, panels = paneled(
        f"{what.capitalize()}{of or ' by play'}: {scope.entry.name}",
        f"{note}{more} {cut.note()}",
        facets,
        table,
        x.label,
        f"{what}{' φ' * is_ratio}{of}",
    )
    for panel in panels:
        draw_lines(panel.axes, panel.rows, looks, x, measure, band)
        level(panel.axes, 1 if is_ratio else 0)
    legend(figure, looks)
    who = "agents of that play" if scope.plays else "cooperators"
    return Chart(name, caption.format(who=who), sql, table, figure)
