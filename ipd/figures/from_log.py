"""What only the log can show: grudges, second chances, time, and the accuracy of memory."""

from ipd.display.palette import styles
from ipd.figures.canvas import MU_LABEL, PHI_LABEL, Chart, draw_lines, frame, legend, level
from ipd.figures.sample import Sample, averaged
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader


def shunned(reader: Reader, entry: Entry, sample: Sample) -> Chart:
    sql, table = averaged(reader, sample, "wrongly_shunned", "", ["shunned"])
    looks = styles(entry.spec.strategies)
    figure, (panel,) = frame(f"True cooperators wrongly shunned: {entry.name}", sample.note, 1, 1)
    draw_lines(panel, table, looks, "mu", "shunned", sample.band("shunned"))
    panel.set(xlabel=MU_LABEL, ylabel="true cooperators that a cooperator\nrefuses at the end")
    legend(figure, looks)
    caption = (
        "One unlucky defection marks a true cooperator, and it is refused until it is forgotten."
    )
    return Chart("shunned", caption, sql, table, figure)


def second_chances(reader: Reader, entry: Entry, sample: Sample) -> Chart:
    labels = {
        "chances": "second chances given",
        "payoff": "payoff from those games",
        "edge": "own less opponents' payoff",
    }
    sql, table = averaged(reader, sample, "second_chances", "given_to, ", list(labels))
    looks, note = styles(entry.spec.strategies), f"Means for one cooperator. {sample.note}"
    figure, panels = frame(
        f"What second chances pay: {entry.name}", note, 2, 3, sharex=True, sharey="col"
    )
    for index, panel in enumerate(panels):
        kind, measure = ("cooperator", "defector")[index // 3], list(labels)[index % 3]
        rows = (row for row in table if row["given_to"] == kind)
        draw_lines(panel, rows, looks, "mu", measure, sample.band(measure))
        level(panel, 0)
        panel.set_title(f"to true {kind}s", fontsize=10)
        panel.set(ylabel=labels[measure], xlabel=MU_LABEL if index > 2 else "")
    legend(figure, looks)
    caption = (
        "A second chance is a game with someone once shunned and then forgotten. The last column "
        "is its cost: how far those games left the cooperator behind its opponents."
    )
    return Chart("second-chances", caption, sql, table, figure)


def timeline(reader: Reader, entry: Entry, sample: Sample) -> Chart:
    labels = {"refusal_share": "share of meetings refused", "phi": f"{PHI_LABEL}, so far"}
    sql, table = averaged(reader, sample, "timeline", "round, ", list(labels))
    looks = styles(entry.spec.strategies)
    figure, panels = frame(f"Refusals and payoffs over the rounds: {entry.name}", sample.note, 1, 2)
    for panel, (measure, label) in zip(panels, labels.items(), strict=True):
        draw_lines(panel, table, looks, "round", measure, sample.band(measure))
        panel.set(xlabel="round", ylabel=label)
        panel.xaxis.set_major_formatter("{x:,.0f}")
        panel.locator_params("x", nbins=4, integer=True)
    level(panels[1], 1)
    legend(figure, looks)
    caption = (
        "Refusals by either side in each fiftieth of the run, and the payoff ratio up to then."
    )
    return Chart("timeline", caption, sql, table, figure)


def perception(reader: Reader, entry: Entry, sample: Sample) -> Chart:
    sql, table = averaged(reader, sample, "perception_accuracy", "rho, ", ["perceived_ratio"])
    looks = styles(entry.spec.strategies)
    figure, (panel,) = frame(f"Perceived against true ρ: {entry.name}", sample.note, 1, 1)
    panel.plot([0, 1], [0, 1], color="0.45", linewidth=0.8)
    draw_lines(panel, table, looks, "rho", "perceived_ratio", sample.band("perceived_ratio"))
    panel.set(xlabel="the opponent's true ρ", ylabel="mean perceived ratio t, at the end")
    legend(figure, looks)
    caption = "Only remembered opponents count. On the diagonal, memory would be exact."
    return Chart("perception", caption, sql, table, figure)
