"""The loops over a realization's rounds: one that plays them, and one that follows a log."""

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import index, loop, piece
from ipd.kernel.decisions import chance_by_traits, chance_of_cooperating, chance_of_refusing
from ipd.kernel.draws import MOVE, REFUSAL, Stream, draw_actions, happens
from ipd.kernel.links import opponent_in, slot_of
from ipd.kernel.memory import (
    BAD_SCORE,
    NOBODY,
    Memory,
    Players,
    chance_of,
    drop,
    expect,
    forget,
    remember,
)
from ipd.kernel.ways import Ways
from ipd.model.log import Chunk, Games, Refusals
from ipd.model.traits import FORGETTING, PLAYING, REFUSING

# Past this many links the memories outgrow the cache, and are fetched some rounds ahead.
_CACHED_LINKS = 90_000
_AHEAD = 6
# The round, the agent, its decision, and the link of the opponent, if a user's rule has failed.
Failure = tuple[int, int, int, int]


@piece
def _log_meeting(
    table: Games | Refusals, row: int, now: int, a: int, b: int, a_did: bool, b_did: bool
) -> None:
    table[0][row], table[1][row], table[2][row] = now, a, b
    table[3][row], table[4][row] = a_did, b_did


@piece
def _failure(now: int, agent: int, decision: int, link: int) -> Failure:
    return np.int64(now), np.int64(agent), np.int64(decision), np.int64(link)  # type: ignore[return-value]


@loop
def play_rounds(
    players: Players,
    memory: Memory,
    ways: Ways | None,
    stream: Stream,
    pairs: NDArray[np.uint16],
    slots: NDArray[np.uint16],
    first: int,
    out: Chunk,
) -> tuple[tuple[int, int, int, int], Failure]:
    """`slots` has the slot of each of `pairs` in the other's row.

    Returns the rows written to each table of `out`, and a failure, whose round is 0 if none came.
    """
    games = refusals = forgets = askings = 0
    rows = players.links.row
    for at in range(len(pairs)):
        a, b, now = pairs[at, 0], pairs[at, 1], first + at
        soon = at + _AHEAD
        if len(memory.standing) > _CACHED_LINKS and soon < len(pairs):
            expect(memory, np.int64(rows[pairs[soon, 0]] + slots[soon, 1]))
            expect(memory, np.int64(rows[pairs[soon, 1]] + slots[soon, 0]))
        slot_a, slot_b = slots[at, 0], slots[at, 1]
        a_link, b_link = rows[a] + slot_b, rows[b] + slot_a
        a_knows, b_knows = memory.standing[a_link], memory.standing[b_link]
        a_refuses, b_refuses = a_knows < 0, b_knows < 0
        # The lower number goes first, so that a round's events come out ordered by agent.
        in_order = min(a, b), max(a, b)
        if ways is not None:
            # With nothing to log or to fail, the two need not be put in order, which is quicker.
            if ways.by_traits:
                a_chance = chance_by_traits(memory, ways, a, a_link)
                b_chance = chance_by_traits(memory, ways, b, b_link)
                a_refuses = happens(ways.key, now, a, REFUSAL, a_chance)
                b_refuses = happens(ways.key, now, b, REFUSAL, b_chance)
            else:
                for agent in in_order:
                    other, link = (b, a_link) if agent == a else (a, b_link)
                    chance, answers, ratio = chance_of_refusing(
                        players, memory, ways, agent, other, link, now
                    )
                    if not 0 <= chance <= 1:
                        return (0, 0, 0, 0), _failure(now, agent, REFUSING, link)
                    if answers:
                        row, asked = index(askings), out.advice
                        asked.round[row], asked.agent[row], asked.about[row] = now, agent, other
                        asked.answers[row], asked.ratio[row] = answers, ratio
                        askings += 1
                    refuses = happens(ways.key, now, agent, REFUSAL, chance)
                    a_refuses, b_refuses = (
                        (refuses, b_refuses) if agent == a else (a_refuses, refuses)
                    )
        if a_refuses | b_refuses:
            _log_meeting(out.refusals, index(refusals), now, a, b, a_refuses, b_refuses)
            refusals += 1
            continue
        if ways is None:
            a_chance, b_chance = chance_of(players, a, a_knows), chance_of(players, b, b_knows)
            a_cooperates, b_cooperates = draw_actions(stream, a_chance, b_chance)
        else:
            a_chance = chance_of_cooperating(players, memory, ways, a, a_link, now)
            b_chance = chance_of_cooperating(players, memory, ways, b, b_link, now)
            if not 0 <= a_chance <= 1:
                return (0, 0, 0, 0), _failure(now, a, PLAYING, a_link)
            if not 0 <= b_chance <= 1:
                return (0, 0, 0, 0), _failure(now, b, PLAYING, b_link)
            if ways.hashed:
                a_cooperates = happens(ways.key, now, a, MOVE, a_chance)
                b_cooperates = happens(ways.key, now, b, MOVE, b_chance)
            else:
                a_cooperates, b_cooperates = draw_actions(stream, a_chance, b_chance)
        _log_meeting(out.games, index(games), now, a, b, a_cooperates, b_cooperates)
        games += 1
        for agent in in_order:
            slot = slot_b if agent == a else slot_a
            moves = (a_cooperates, b_cooperates) if agent == a else (b_cooperates, a_cooperates)
            lost = remember(players, memory, ways, stream, agent, slot, moves, now)
            if lost == BAD_SCORE:
                return (0, 0, 0, 0), _failure(now, agent, FORGETTING, 0)
            if lost != NOBODY:
                forgotten = opponent_in(players.links, agent, index(lost))
                row, log = index(forgets), out.forgets
                log.round[row], log.agent[row], log.forgotten[row] = now, agent, forgotten
                forgets += 1
    return (games, refusals, forgets, askings), _failure(0, 0, 0, 0)


@loop
def follow_rounds(players: Players, memory: Memory, ways: Ways, log: Chunk) -> int:
    """Enter a log's games and forgets. Returns the first round that does not fit, or 0."""
    games, forgets, agents = log.games, log.forgets, len(players.room)
    game = done = 0
    while game < len(games.round) or done < len(forgets.round):
        next_game = games.round[game] if game < len(games.round) else 2**31
        now = min(next_game, forgets.round[done] if done < len(forgets.round) else 2**31)
        a, b = (games.agent_a[game], games.agent_b[game]) if now == next_game else (-1, -1)
        # A forget makes room for the round's game, unless a fork forced one of the two who played.
        end = done
        for after_game in (False, True):
            end = done
            while end < len(forgets.round) and forgets.round[end] == now:
                agent, other = forgets.agent[end], forgets.forgotten[end]
                if min(agent, other) < 0 or max(agent, other) >= agents:
                    return int(now)
                is_due = ((agent == a and other == b) or (agent == b and other == a)) == after_game
                if is_due and not drop(
                    players, memory, agent, slot_of(players.links, agent, other)
                ):
                    return int(now)
                end += 1
            if now != next_game or after_game:
                continue
            if a == b or min(a, b) < 0 or max(a, b) >= agents:
                return int(now)
            a_did, b_did = games.a_cooperated[game], games.b_cooperated[game]
            for agent, other, moves in ((a, b, (a_did, b_did)), (b, a, (b_did, a_did))):
                slot = slot_of(players.links, agent, other)
                if slot == players.links.own[agent]:
                    return int(now)
                if remember(players, memory, ways, None, agent, slot, moves, now) != NOBODY:
                    return int(now)
            game += 1
        done = end
    return 0


@loop
def choose_victim(
    players: Players, memory: Memory, ways: Ways, stream: Stream, agent: int, now: int
) -> int:
    """Take out whom the agent's strategy picks. Returns that opponent, or BAD_SCORE."""
    slot = forget(players, memory, ways, stream, agent, now)
    return BAD_SCORE if slot == BAD_SCORE else opponent_in(players.links, agent, slot)
