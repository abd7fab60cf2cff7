"""The command that asks what one change was worth."""

from typing import Annotated

from typer import Argument, Option

import ipd

from .options import As, Db, Format, Plugins, Workers, load
from .running import conclude, show_estimate


def fork(
    realization: Annotated[
        int | None, Argument(metavar="[ID]", help="The realization, as `ipd-db list NAME` shows.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="R", help="Keep its events up to the end of this round.")
    ] = None,
    forget: Annotated[
        list[str] | None, Option(metavar="A:B", help="A forgets B at the end of round R.")
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="A:B", help="A forgot B in round R, and now another.")
    ] = None,
    flip: Annotated[
        list[str] | None, Option(metavar="A", help="A's move in round R is the other one.")
    ] = None,
    give: Annotated[
        list[str] | None,
        Option(metavar="A:TRAIT=VALUE", help="With R = 0: A has this trait or parameter."),
    ] = None,
    moments: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Many moments: a table, or a .sql file, with the columns realization_id, round, "
            "agent, opponent and change.",
        ),
    ] = None,
    futures: Annotated[str, Option(metavar="K", help="Futures of each moment.")] = "30",
    rounds: Annotated[
        str | None, Option(metavar="H", help="Rounds after R. [default: to the realization's end]")
    ] = None,
    seed: Annotated[
        str | None, Option(metavar="S", help="The same seed gives the same futures.")
    ] = None,
    name: Annotated[
        str | None, Option(metavar="TEXT", help="The fork's name in the store.")
    ] = None,
    plugin: Plugins = None,
    workers: Workers = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the cost, and stop.")] = False,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Measure what one change to a stored realization is worth.

    Each future has two arms, a control and one with the changes, which share all their chance.
    The fork is stored as an experiment. Each change may be given several times.

    \b
    Examples:
      ipd-db fork 11 --at 50000 --keep 7:90 --futures 200 --rounds 40000
      ipd-db fork 11 --at 0 --give 7:strategy=FMD
      ipd-db fork --moments acts.csv --futures 10 --rounds 20000
    """
    load(plugin)
    done = ipd.Store(db).fork(
        realization,
        at=at,
        forget=forget or None,
        keep=keep or None,
        flip=flip or None,
        give=give or None,
        moments=moments,
        futures=futures,
        rounds=rounds,
        seed=seed,
        name=name,
        workers=workers,
        dry_run=dry_run,
    )
    if dry_run:
        show_estimate(done, format, by_cell=False)
    else:
        conclude(done, format, db)


COMMANDS = {"fork": fork}
