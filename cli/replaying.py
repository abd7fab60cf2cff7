"""The command that goes back into a log."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import ipd
from ipd.display.text import printable

from .options import As, Db, Format, Realization, Rescore
from .output import TERMINAL_ROWS, print_lines, show, show_rows
from .session import say

_FIRST_ROUNDS = 30
# As in the `events` view, and then the payoffs, and the memories before the event.
_EVENT_COLUMNS = (
    *("round", "kind", "agent", "other"),
    *("agent_cooperated", "other_cooperated", "agent_refused", "other_refused"),
    *("agent_payoff", "other_payoff"),
    *("agent_knew_c", "agent_knew_d", "other_knew_c", "other_knew_d"),
)
# Only where agents take advice.
_ADVICE_COLUMNS = ("answers", "ratio")
_BLANK = (None, None)


def replay(
    realization: Realization,
    first: Annotated[int | None, Option("--from", metavar="R", help="The first round.")] = None,
    last: Annotated[int | None, Option("--to", metavar="R", help="The last round.")] = None,
    at: Annotated[
        int | None,
        Option(metavar="R", help="Open the page after this round, or tell this round alone."),
    ] = None,
    agent: Annotated[int | None, Option(metavar="I", help="Follow one agent.")] = None,
    opponent: Annotated[
        int | None, Option(metavar="J", help="With --agent, follow one pair.")
    ] = None,
    ancestry: Annotated[
        bool, Option("--ancestry", help="With --agent, tell its parents back to generation 1.")
    ] = False,
    html: Annotated[
        Path | None, Option(metavar="F", help="Write a page that plays the log.")
    ] = None,
    payoffs: Rescore = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Tell what happened in a realization, from its stored events.

    \b
    Examples:
      ipd-db replay 11 --from 5000 --to 5040
      ipd-db replay 11 --agent 17 --opponent 100
      ipd-db replay 11 --html replay.html
      ipd-db replay 11 --html replay.html --at 100000 --agent 100
      ipd-db replay 30 --agent 17 --ancestry
    """
    if ancestry and (agent is None or (first, last, at, opponent, html) != (None,) * 5):
        raise ipd.InputError(
            "--ancestry needs an --agent, and takes no --opponent, --from, --to, --at or --html."
        )
    if at is not None and not html:
        if (first, last) != _BLANK:
            raise ipd.InputError("Without --html, --at tells one round: leave out --from and --to.")
        first = last = at
    with ipd.Store(db) as store:
        log = store.replay(realization, payoffs=payoffs)
        if html:
            page = log.to_html(html, first, last, at=at, agent=agent, opponent=opponent)
            say(f"Wrote {page}. Open it in a browser.")
        elif ancestry and agent is not None and format is Format.TABLE:
            print_lines(map(printable, log._ancestry_lines(agent)))
        elif ancestry and agent is not None:
            show(log.ancestry(agent), format)
        elif format is Format.TABLE:
            limit = TERMINAL_ROWS if sys.stdout.isatty() else None
            if (first, last) == _BLANK and opponent is None and (limit or agent is None):
                limit = _FIRST_ROUNDS
            story = log.story(first, last, agent=agent, opponent=opponent, limit=limit)
            print_lines(map(printable, story))
        else:
            events = log.events(first, last, agent=agent, opponent=opponent)
            columns = (*_EVENT_COLUMNS, *(_ADVICE_COLUMNS if log._has_advice else ()))
            rows = ((*_event_row(event, log.payoffs), *_BLANK)[: len(columns)] for event in events)
            show_rows(columns, rows, format)
            if log.note:
                say(log.note)


def _event_row(
    event: "ipd.Played | ipd.Refused | ipd.Forgot | ipd.Advised", payoffs: "ipd.Payoffs"
) -> tuple[object, ...]:
    if isinstance(event, ipd.Advised):
        pair = (event.agent, event.about)
        return (event.round, "advice", *pair, *_BLANK * 5, len(event.answers), event.ratio)
    if isinstance(event, ipd.Forgot):
        pair = (event.agent, event.forgotten)
        return (event.round, "forget", *pair, *_BLANK * 3, *event.knew, *_BLANK)
    pair = (event.agent_a, event.agent_b)
    knew = (*(event.a_knew or _BLANK), *(event.b_knew or _BLANK))
    if isinstance(event, ipd.Refused):
        refused, each = (event.a_refused, event.b_refused), payoffs.refusal or None
        return (event.round, "refusal", *pair, *_BLANK, *refused, each, each, *knew)
    moves, paid = (event.a_cooperated, event.b_cooperated), (event.a_payoff, event.b_payoff)
    return (event.round, "game", *pair, *moves, *_BLANK, *paid, *knew)


COMMANDS = {"replay": replay}
