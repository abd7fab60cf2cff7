"""Commands that judge the paper's claims and compare experiments."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ipd

from .options import As, Db, Experiment, Format
from .output import show
from .session import say

Sample = Annotated[
    int | None,
    Option(
        metavar="N", help="Replicates a cell for the figures that read the log. [default: a few]"
    ),
]
OneMu = Annotated[
    float | None, Option(help="The mu of the timeline and perception figures. [default: near 0.7]")
]


def report(
    experiment: Experiment = None,
    *,
    out: Annotated[Path, Option(metavar="F.html", help="The page to write.")],
    sample: Sample = None,
    mu: OneMu = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Write a page that says which of the paper's claims hold.

    \b
    Example:
      ipd-db report paper --out report.html
    """
    results = ipd.Store(db).results(experiment)
    file, claims = results.report(out, sample=sample, mu=mu), results.claims()
    if format is Format.TABLE:
        _show_claims(claims)
    else:
        show(claims, format)
    if "too few realizations" in claims["verdict"]:
        say("More realizations would settle more claims: see `ipd-db resume --realizations N`.")
    say(f"Wrote {file}. Open it in a browser.")


def _show_claims(claims: "ipd.Table") -> None:
    untested = []
    for row in claims:
        if row["mu"] is None:
            untested.append(row["claim"])
            continue
        print(f"{row['claim']:<4}{row['statement']}")
        print(f"    [{row['verdict']}]  {row['detail']}")
        if row["ci_low"] is not None:
            effect = "{effect:+.3f} [{ci_low:+.3f}, {ci_high:+.3f}]".format(**row)
            print(f"    Weakest, at mu {row['mu']:g}: {row['contrast']} = {effect}")
    if untested:
        print(f"Not testable with this experiment: {', '.join(untested)}.")


def compare(
    a: Annotated[str, Argument(help="The baseline experiment.")],
    b: Annotated[str, Argument(help="The experiment to set against it.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also draw the figure, into DIR.")
    ] = None,
    image_format: Annotated[str, Option(metavar="LIST", help="png, pdf, svg, or several.")] = "png",
    db_b: Annotated[
        str | None, Option(metavar="PATH_OR_URL", help="B's store, if it is another.")
    ] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Show B's phi less A's, with 95 % intervals.

    The column `differs` allows for the number of rows.

    \b
    Example:
      ipd-db compare published uniform --out figures
    """
    comparison = ipd.Store(db).results(a).compare(ipd.Store(db_b or db).results(b))
    files = comparison.plot(out, image_format) if out else []
    say(f"They differ in: {', '.join(comparison.changed) or 'no setting'}.")
    if comparison.paired:
        say("They share seed and agents, so they are paired over the replicates that both have.")
    show(comparison.table, format)
    say(f"Wrote {', '.join(map(str, files))}" if files else "Add --out DIR for the figure.")


COMMANDS = {"report": report, "compare": compare}
