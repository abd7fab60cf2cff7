"""Events and states in words."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any

from ipd.display.text import cell_text
from ipd.model.strategies import in_order
from ipd.replay.events import Counts, Event, Forgot, Played, Refused
from ipd.replay.state import State

KEY = "c and d: the cooperations and defections remembered; t: the perceived ratio."


def _record(counts: Counts | None) -> str:
    if counts is None:
        return "nothing"
    return f"c={counts.cooperations} d={counts.defections} t={counts.perceived_ratio:.2f}"


def _shuns(counts: Counts | None) -> bool:
    return counts is not None and counts.cooperations <= counts.defections


def tell(
    events: Iterable[Event], rooms: Sequence[int], first: int, knows_past: bool
) -> Iterator[tuple[int, str]]:
    """A line for each event from round `first` on. Earlier ones only inform the remarks."""
    met: set[frozenset[int]] = set()
    lost: dict[tuple[int, int], Counts] = {}
    for event in events:
        if isinstance(event, Forgot):
            lost[event.agent, event.forgotten] = event.knew
            line = f"{event.agent} forgets {event.forgotten} ({_record(event.knew)})"
            line += ", and the grudge with it." if _shuns(event.knew) else "."
        elif isinstance(event, Refused):
            line = _refusal(event)
        else:
            pair = frozenset((event.agent_a, event.agent_b))
            line = _game(event, rooms, knows_past and pair not in met, lost)
            met.add(pair)
        if not knows_past:
            met.clear()
            lost.clear()
        if event.round >= first:
            yield event.round, line


def _refusal(event: Refused) -> str:
    a, b = event.agent_a, event.agent_b
    sides = ((a, b, event.a_refused, event.a_knew), (b, a, event.b_refused, event.b_knew))
    said = (f"{who} refuses {whom} ({_record(knew)})" for who, whom, did, knew in sides if did)
    return f"{', and '.join(said)}."


def _game(
    event: Played, rooms: Sequence[int], is_first: bool, lost: dict[tuple[int, int], Counts]
) -> str:
    sides = (
        (event.agent_a, event.agent_b, event.a_cooperated, event.a_payoff, event.a_knew),
        (event.agent_b, event.agent_a, event.b_cooperated, event.b_payoff, event.b_knew),
    )
    moves, remarks = [], ["First meeting."] if is_first else []
    for who, whom, cooperated, payoff, knew in sides:
        moves.append(
            f"{who} {'cooperates' if cooperated else 'defects'} and gets {cell_text(payoff)}"
        )
        if knew is None and _shuns(lost.pop((who, whom), None)):
            remarks.append(f"{who} gives {whom} a second chance.")
    for (who, whom, *_, knew), seen in zip(
        sides, (event.b_cooperated, event.a_cooperated), strict=True
    ):
        c, d = knew or (0, 0)
        if rooms[who] and _shuns(Counts(c + seen, d + (not seen))):
            remarks.append(f"{who} now shuns {whom}.")
    return " ".join([f"{'; '.join(moves)}.", *remarks])


def closing_lines(state: State, agent: int | None, opponent: int | None) -> Iterator[str]:
    agents = list(state.agents)
    games = sum(row["games"] for row in agents) // 2
    yield ""
    yield (
        f"After round {state.round}, in all: {games:,} games, {state.round - games:,} refused "
        f"rounds, {sum(row['forgets'] for row in agents):,} forgets."
    )
    if agent is None:
        yield from _strategy_lines(agents)
        return
    c, d = state.cooperations, state.defections
    for who, whom in ((agent, opponent), (opponent, agent)):
        if who is None:
            continue
        row, known = agents[who], c[who] + d[who] > 0
        yield (
            f"Agent {who} (rho {cell_text(row['rho'])}, {row['strategy']}): payoff "
            f"{cell_text(row['payoff'])} from {row['games']:,} games; remembers {known.sum()} "
            f"and shuns {(known & (c[who] <= d[who])).sum()}."
        )
        if whom is not None:
            counts = Counts(int(c[who, whom]), int(d[who, whom])) if known[whom] else None
            yield f"  Of {whom} it remembers {_record(counts)}{', and refuses' * _shuns(counts)}."


def _strategy_lines(agents: list[dict[str, Any]]) -> Iterator[str]:
    for strategy in in_order(row["strategy"] for row in agents):
        own = [row for row in agents if row["strategy"] == strategy]
        ratios = [row["payoff_ratio"] for row in own if row["rho"] > 0.5]
        phi = f"{fmean(ratios):.3f}" if ratios and None not in ratios else "undefined"
        mean = fmean(row["payoff"] for row in own)
        yield f"  {strategy}: mean payoff {mean:.6g}, phi of cooperators {phi}"
