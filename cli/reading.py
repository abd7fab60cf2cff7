"""Commands that print what a store holds."""

import sys
from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ipd
from ipd.text import printable
from ipd.textfile import decode

from .options import As, Db, Experiment, Format, Realization
from .output import show, show_batches
from .session import say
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


def query(
    sql: Annotated[str | None, Argument(help="One query. [default: standard input]")] = None,
    file: Annotated[Path | None, Option(metavar="F", help="Read the query from a file.")] = None,
    output: Annotated[
        Path | None, Option(metavar="F", help="Write a .csv, .json or .parquet file.")
    ] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Run DuckDB SQL over the store, read-only.

    \b
    Examples:
      ipd-db query "FROM payoff_ratios WHERE mu = 0.5"
      ipd-db query "FROM events WHERE realization_id = 11" --output log.parquet
      ipd-db query --file question.sql --format csv | head
    """
    if sql is not None and file:
        raise ipd.InputError("Give the query as an argument or with --file, not both.")
    if sql in (None, "-") and not file:
        piped = sql == "-" or not sys.stdin.isatty()
        sql = decode(sys.stdin.buffer.read(), "Standard input") if piped else ""
    store, question = ipd.Store(db), file or sql or ""
    if output:
        say(f"Wrote {store.save(question, output)}")
        return
    with store.stream(question) as batches:
        if format is Format.TABLE and batches.schema.names == ["explain_key", "explain_value"]:
            print(printable("\n".join(batches.read_all()["explain_value"].to_pylist())))
        else:
            show_batches(batches.schema.names, batches, format)


def schema(
    name: Annotated[str | None, Argument(help="One table or view. [default: all]")] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Explain the tables, the views and their columns.

    \b
    Examples:
      ipd-db schema
      ipd-db schema agent_stats
    """
    table = ipd.Store(db).schema(name)
    if format is not Format.TABLE:
        show(table, format)
        return
    for _, (head, *columns) in groupby(table, lambda row: row["table"]):
        print(f"{head['table']} ({head['kind']}): {head['meaning']}")
        for row in columns:
            print(f"  {row['column']:<20} {row['type']:<9} {row['meaning']}")
        print()


COMMANDS = {
    "list": list_,
    "summary": summary,
    "agents": agents,
    "perceptions": perceptions,
    "query": query,
    "schema": schema,
}
