"""The command that draws figures."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ipd

from .options import Db, Experiment, Rescore

Sample = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Replicates a cell for the figures that read the log. [default: a few]",
    ),
]
OneMu = Annotated[
    float | None, Option(help="The mu of the figures that show only one. [default: near 0.7]")
]
By = Annotated[
    list[str] | None,
    Option(
        metavar="TRAIT",
        help="Group agents by this trait or parameter, or by label. May be repeated.",
    ),
]
Width = Annotated[
    str | None, Option(metavar="LENGTH", help="Lay a figure out this wide, as in 85mm or 3.3in.")
]
Title = Annotated[bool, Option(help="Without it, a figure's title goes to a text file.")]
Footnote = Annotated[bool, Option(help="The same for its footnote.")]


def plot(
    experiment: Experiment = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write into.")],
    format: Annotated[str, Option(metavar="LIST", help="png, pdf, svg, or several.")] = "png",
    figure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="phi, defectors, advantage, payoff, heatmap, leader, advantage-map; of an "
            "evolution stacked, shares, means, distribution, fixation; of an invasion invasion, "
            "gaps, abundance; from the log shunned, second-chances, timeline, perception. "
            "May be repeated. [default: those that suit the experiment]",
        ),
    ] = None,
    x: Annotated[
        str | None,
        Option(
            "--x",
            metavar="SETTING",
            help="On the x axis: a setting such as tau, or a payoff such as W or T=4:5.5:0.5. "
            "[default: the setting with most values]",
        ),
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="SETTING", help="On the y axis of a phase diagram.")
    ] = None,
    panels: Annotated[
        str | None, Option(metavar="SETTING", help="Draw a panel for each of its values.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="SETTING=VALUES",
            help="Keep only these values, as in environment=homogeneous or strategy=FMD,FMC. "
            "May be repeated.",
        ),
    ] = None,
    by: By = None,
    width: Width = None,
    title: Title = True,
    footnote: Footnote = True,
    payoffs: Rescore = None,
    sample: Sample = None,
    mu: OneMu = None,
    db: Db = None,
) -> None:
    """Draw figures, each with a CSV of its numbers.

    A setting that varies and has no place in a figure is fixed, as the footnote says.

    \b
    Examples:
      ipd-db plot --out figures
      ipd-db plot paper --out figures --figure phi --format pdf,svg --width 85mm --no-title
      ipd-db plot paper --out figures --x W --y mu --where environment=heterogeneous
      ipd-db plot sweep --out figures --x noise --panels tau --where mu=0.5
    """
    choices: dict[str, Any] = {"x": x, "y": y, "panels": panels, "where": where, "by": by}
    choices |= {"width": width, "title": title, "footnote": footnote}
    choices |= {"figures": figure, "payoffs": payoffs, "sample": sample, "mu": mu}
    with ipd.Store(db) as store:
        files = store.results(experiment).plot(out, format, **choices)
    print(*files, sep="\n")


COMMANDS = {"plot": plot}
