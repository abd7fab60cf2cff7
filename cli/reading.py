"""Commands that print what a store holds."""

from typing import Annotated

from typer import Argument, Option

import ipd

from .options import As, Db, Experiment, Format, Realization
from .output import show
from .summary import show_summary


def list_(
    experiment: Annotated[str | None, Argument(help="List this experiment's realizations.")] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """List the experiments, or the realizations of one.

    \b
    Examples:
      ipd-db list
      ipd-db list paper --format csv
    """
    store = ipd.Store(db)
    show(
        store.experiments() if experiment is None else store.results(experiment).realizations(),
        format,
    )


def summary(
    experiment: Experiment = None,
    defectors: Annotated[bool, Option("--defectors", help="Show rho <= 0.5 in the table.")] = False,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Show phi by mu and strategy, with 95 % intervals.

    \b
    Examples:
      ipd-db summary
      ipd-db summary paper --format csv > phi.csv
    """
    show_summary(ipd.Store(db).results(experiment), format, defectors)


def agents(realization: Realization, db: Db = None, format: As = Format.TABLE) -> None:
    """Show each agent's payoff and counts in one realization.

    \b
    Example:
      ipd-db agents 11
    """
    show(ipd.Store(db).agents(realization), format)


def perceptions(
    realization: Realization,
    at: Annotated[
        int | None, Option(metavar="ROUND", help="After this round. [default: the last]")
    ] = None,
    agent: Annotated[int | None, Option(metavar="I", help="This agent's memory alone.")] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Show whom the agents remember, and what they think of them.

    \b
    Example:
      ipd-db perceptions 11 --agent 17 --at 5000
    """
    show(ipd.Store(db).perceptions(realization, at, agent), format)


COMMANDS = {"list": list_, "summary": summary, "agents": agents, "perceptions": perceptions}
