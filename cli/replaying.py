"""The command that goes back into a log."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import ipd
from ipd.display.text import printable

from .options import As, Db, Format, Realization
from .output import TERMINAL_ROWS, print_lines, show_rows
from .session import say

_FIRST_ROUNDS = 30
# As in the `events` view, and then the payoffs, and the memories before the event.
_EVENT_COLUMNS = (
    *("round", "kind", "agent", "other"),
    *("agent_cooperated", "other_cooperated", "agent_refused", "other_refused"),
    *(
        "agent_payoff",
        "other_payoff",
        "agent_knew_c",
        "agent_knew_d",
        "other_knew_c",
        "other_knew_d",
    ),
)


def replay(
    realization: Realization,
    first: Annotated[int | None, Option("--from", metavar="R", help="The first round.")] = None,
    last: Annotated[int | None, Option("--to", metavar="R", help="The last round.")] = None,
    agent: Annotated[int | None, Option(metavar="I", help="Follow one agent.")] = None,
    opponent: Annotated[
        int | None, Option(metavar="J", help="With --agent, follow one pair.")
    ] = None,
    html: Annotated[
        Path | None, Option(metavar="F", help="Write a page that plays the log.")
    ] = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Tell what happened in a realization, from its stored events.

    \b
    Examples:
      ipd-db replay 11 --from 5000 --to 5040
      ipd-db replay 11 --agent 17 --opponent 100
      ipd-db replay 11 --html replay.html
    """
    log = ipd.Store(db).replay(realization)
    if html:
        if (agent, opponent) != (None, None):
            raise ipd.InputError("A page holds all agents: leave out --agent, and click one in it.")
        say(f"Wrote {log.to_html(html, first, last)}. Open it in a browser.")
    elif format is Format.TABLE:
        limit = TERMINAL_ROWS if sys.stdout.isatty() else None
        if (first, last) == (None, None) and opponent is None and (limit or agent is None):
            limit = _FIRST_ROUNDS
        story = log.story(first, last, agent=agent, opponent=opponent, limit=limit)
        print_lines(map(printable, story))
    else:
        events = log.events(first, last, agent=agent, opponent=opponent)
        show_rows(_EVENT_COLUMNS, map(_event_row, events), format)


def _event_row(event: "ipd.Played | ipd.Refused | ipd.Forgot") -> tuple[object, ...]:
    blank = (None, None)
    if isinstance(event, ipd.Forgot):
        return (
            event.round,
            "forget",
            event.agent,
            event.forgotten,
            *blank * 3,
            *event.knew,
            *blank,
        )
    pair, knew = (
        (event.agent_a, event.agent_b),
        (*(event.a_knew or blank), *(event.b_knew or blank)),
    )
    if isinstance(event, ipd.Refused):
        return (
            event.round,
            "refusal",
            *pair,
            *blank,
            event.a_refused,
            event.b_refused,
            *blank,
            *knew,
        )
    moves, paid = (event.a_cooperated, event.b_cooperated), (event.a_payoff, event.b_payoff)
    return (event.round, "game", *pair, *moves, *blank, *paid, *knew)


COMMANDS = {"replay": replay}
