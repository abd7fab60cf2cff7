"""Counts events on their way into the store. `verify` counts them again, in SQL."""

from ipd.kernel.compiled import index, loop, piece
from ipd.model.log import COUNTS, Chunk, Counts

T, R, P, S, REFUSED, WAS_REFUSED, FORGOT, WAS_FORGOTTEN, MET = range(len(COUNTS))


@piece
def _outcome(mine: bool, theirs: bool) -> int:
    """The column of T, R, P or S."""
    return index(2 * (1 - theirs) + mine)


@loop
def tally(chunk: Chunk, counts: Counts) -> bool:
    """Add a chunk to the counts. False if it names an agent who is not there."""
    games, refusals, forgets = chunk.games, chunk.refusals, chunk.forgets
    for row in range(len(games.round)):
        a, b = index(games.agent_a[row]), index(games.agent_b[row])
        if max(a, b) >= len(counts):
            return False
        counts[a, _outcome(games.a_cooperated[row], games.b_cooperated[row])] += 1
        counts[b, _outcome(games.b_cooperated[row], games.a_cooperated[row])] += 1
        counts[a, MET] += 1
        counts[b, MET] += 1
    for row in range(len(refusals.round)):
        a, b = index(refusals.agent_a[row]), index(refusals.agent_b[row])
        if max(a, b) >= len(counts):
            return False
        a_refused, b_refused = refusals.a_refused[row], refusals.b_refused[row]
        for agent, made, received in ((a, a_refused, b_refused), (b, b_refused, a_refused)):
            counts[agent, REFUSED] += made
            counts[agent, WAS_REFUSED] += received
            counts[agent, MET] += 1
    for row in range(len(forgets.round)):
        agent, forgotten = index(forgets.agent[row]), index(forgets.forgotten[row])
        if max(agent, forgotten) >= len(counts):
            return False
        counts[agent, FORGOT] += 1
        counts[forgotten, WAS_FORGOTTEN] += 1
    return True
