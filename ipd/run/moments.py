"""Looks moments up in their parent's log. One that is not there is refused, with the nearest."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ipd.display.text import counted
from ipd.errors import InputError, option
from ipd.experiment.moment_file import Asked
from ipd.model import limits
from ipd.model.changes import FLIP, FORGET, GIVE, KEEP, Change
from ipd.model.log import Chunk
from ipd.run.pasts import Past
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored

_NEAREST = 3
_NO_END = 2**40


def _refused(asked: Asked, cause: str) -> InputError:
    return InputError(f"{asked.where}: {cause}" if asked.where else cause[0].upper() + cause[1:])


def end_of(asked: Asked, parent: Stored, rounds: int | None) -> int:
    """The last round of the arms."""
    if asked.round > parent.rounds or (asked.round == parent.rounds and rounds is None):
        raise _refused(
            asked,
            f"realization {parent.id} ends with round {parent.rounds:,}. Fork at round "
            f"{parent.rounds - 1:,} or before, or at {parent.rounds:,} with {option('rounds')}.",
        )
    if asked.round > limits.PAST_ROUNDS:
        raise _refused(
            asked,
            f"every arm has a copy of the past, which may have {limits.PAST_ROUNDS:,} rounds, not "
            f"{asked.round:,}. Fork earlier.",
        )
    if rounds is None:
        return parent.rounds
    return asked.round + limits.check_range(
        option("rounds"), rounds, 1, limits.ROUNDS - asked.round
    )


def check_in_log(reader: Reader, asked: Asked, past: Past) -> None:
    for change in asked.changes:
        for agent in (change.agent, change.opponent or 0):
            if agent >= past.agents.count:
                raise _refused(
                    asked,
                    f"realization {asked.realization} has agents 0 to {past.agents.count - 1}, so "
                    f"no agent {agent}.",
                )
        if change.agent == change.opponent:
            raise _refused(asked, f"an agent cannot {change.change} itself. Name an opponent.")
        if change.change == GIVE and asked.round:
            raise _refused(
                asked, "an agent has its traits from the start, so give them at round 0."
            )
        if change.change != GIVE and not _is_there(change, asked.round, past):
            own = f"{change.agent:d} IN ({{0}}, {{1}})"
            log = read_chunk(reader, asked.realization, "true", own)
            raise _refused(
                asked, _WHY_NOT[change.change](change, asked.round, past._replace(log=log))
            )


def _is_there(change: Change, now: int, past: Past) -> bool:
    if change.change == FLIP:
        return now in _games(past.log, change.agent)
    if change.change == KEEP:
        return now in _forgets(past.log, change) and past.agents.memory_size[change.agent] > 1
    return any(first <= now <= last for first, last in _spells(change, past))


def _games(log: Chunk, *agents: int | None) -> NDArray[np.int32]:
    """The rounds in which all of them played."""
    games = log.games
    played = [(games.agent_a == agent) | (games.agent_b == agent) for agent in agents]
    return np.asarray(games.round[np.all(played, axis=0)])


def _forgets(log: Chunk, change: Change) -> NDArray[np.int32]:
    forgets = log.forgets
    made = (forgets.agent == change.agent) & (forgets.forgotten == change.opponent)
    return np.asarray(forgets.round[made])


def _spells(change: Change, past: Past) -> list[tuple[int, int]]:
    """The first and the last round at whose end the agent remembers the opponent."""
    if not past.agents.memory_size[change.agent]:
        return []
    games = _games(past.log, change.agent, change.opponent)
    ends = np.append(_forgets(past.log, change), _NO_END)
    spells, first = np.unique(ends.searchsorted(games), return_index=True)
    return list(zip(games[first].tolist(), (ends[spells] - 1).tolist(), strict=True))


def _nearest(spans: Iterable[tuple[int, int]], now: int) -> list[tuple[int, int]]:
    return sorted(sorted(spans, key=lambda span: max(span[0] - now, now - span[1]))[:_NEAREST])


def _near(rounds: NDArray[np.int32], now: int) -> list[int]:
    return [first for first, _ in _nearest(zip(*[rounds.tolist()] * 2, strict=True), now)]


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _in_rounds(rounds: Sequence[int]) -> str:
    return f"round{'s' if rounds[1:] else ''} {_listed([str(one) for one in rounds])}"


def _why_no_forget(change: Change, now: int, past: Past) -> str:
    agent, opponent = change.agent, change.opponent
    cause = f"agent {agent} does not remember {opponent} at the end of round {now}."
    if not past.agents.memory_size[agent]:
        return f"{cause} It has no memory at all. Choose another agent."
    spans = [
        f"from round {first} " + ("on" if last == _NO_END - 1 else f"to {last}")
        for first, last in _nearest(_spells(change, past), now)
    ]
    games = past.log.games
    met = (games.agent_a + games.agent_b - agent)[games.round <= now][::-1]
    known = [
        str(other)
        for other in list(dict.fromkeys(met.tolist()))[: 20 * _NEAREST]
        if _is_there(change._replace(opponent=other), now, past)
    ]
    way_out = f"It does {_listed(spans)}." if spans else "It never does."
    if known:
        way_out += f" Among those whom it remembers then: {', '.join(known[:5])}."
    elif len(games.round):
        first = games.agent_a[0] + games.agent_b[0] - agent
        way_out += f" It first remembers {first}, from round {games.round[0]}."
    return f"{cause} {way_out}"


def _why_no_keep(change: Change, now: int, past: Past) -> str:
    agent, opponent, forgets = change.agent, change.opponent, past.log.forgets
    own, room = forgets.agent == agent, past.agents.memory_size
    victims = dict(zip(forgets.round[own].tolist(), forgets.forgotten[own].tolist(), strict=True))
    if victims.get(now) == opponent:
        others = np.flatnonzero(room > 1)
        way_out = (
            f"{counted(len(others), 'agent')} can choose, such as {others[0]}."
            if len(others)
            else "No agent here has room for two, so no moment would do."
        )
        return f"{opponent} is all that agent {agent} could forget: it has room for one. {way_out}"
    cause = f"agent {agent} forgot {victims.get(now, 'nobody')} in round {now}"
    if not victims:
        return f"{cause}, or in any other. Choose an agent whose memory fills up."
    rounds = _near(_forgets(past.log, change), now)
    that = (
        f"It forgot {opponent} in {_in_rounds(rounds)}" if rounds else f"It never forgot {opponent}"
    )
    near = [f"{victims[one]} in round {one}" for one in _near(forgets.round[own], now)]
    return f"{cause}. {that}. Its nearest forgets are of {_listed(near)}."


def _why_no_flip(change: Change, now: int, past: Past) -> str:
    agent = change.agent
    what = "was refused" if now in past.log.refusals.round else f"did not draw agent {agent}"
    rounds = _near(_games(past.log, agent), now)
    games = f"Its nearest games are in {_in_rounds(rounds)}." if rounds else "It never played."
    return f"round {now} {what}, so agent {agent} has no move to flip. {games}"


_WHY_NOT = {FORGET: _why_no_forget, KEEP: _why_no_keep, FLIP: _why_no_flip}
