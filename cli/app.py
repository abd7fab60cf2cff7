"""Assembles the commands."""

from typing import Annotated

import typer

import ipd

from . import asking, checking, forking, judging, pictures, reading, replaying, running, upkeep
from .session import guarded

app = typer.Typer(
    name="ipd-db",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ipd-db {ipd.__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The iterated prisoner's dilemma with limited memory, with every event in SQL.

    \b
    Examples:
      ipd-db simulate
      ipd-db replay 11 --from 5000 --to 5040
      ipd-db query "FROM payoff_ratios WHERE mu = 0.5"
    """


for _module in (running, forking, reading, asking, replaying, checking, pictures, judging, upkeep):
    for _name, _command in _module.COMMANDS.items():
        app.command(_name)(guarded(_command))
