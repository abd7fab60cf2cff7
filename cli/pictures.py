"""The command that draws figures."""

from pathlib import Path
from typing import Annotated

from typer import Option

import ipd

from .options import Db, Experiment

Sample = Annotated[
    int | None,
    Option(
        metavar="N", help="Replicates a cell for the figures that read the log. [default: a few]"
    ),
]
OneMu = Annotated[
    float | None, Option(help="The mu of the timeline and perception figures. [default: near 0.7]")
]


def plot(
    experiment: Experiment = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write into.")],
    format: Annotated[str, Option(metavar="LIST", help="png, pdf, svg, or several.")] = "png",
    figure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="phi, heatmap, shunned, second-chances, timeline or perception. "
            "May be repeated. [default: all]",
        ),
    ] = None,
    sample: Sample = None,
    mu: OneMu = None,
    db: Db = None,
) -> None:
    """Draw the figures, each with a CSV of its numbers.

    \b
    Examples:
      ipd-db plot --out figures
      ipd-db plot paper --out figures --figure phi --format pdf,svg
    """
    results = ipd.Store(db).results(experiment)
    print(*results.plot(out, format, figures=figure, sample=sample, mu=mu), sep="\n")


COMMANDS = {"plot": plot}
