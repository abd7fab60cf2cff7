"""Random draws: from two streams of SFC64, or from a hash of the round, the agent and the draw's
purpose, which keeps two runs in step. Every step here is part of the stored format.
"""

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import index, loop, piece

Stream = NDArray[np.uint64]
u64 = np.uint64
_State = tuple[u64, u64, u64, u64]
_LOW_HALF = u64(2**32 - 1)
# The purposes of hashed draws.
REFUSAL, MOVE, TIE = range(3)


def new_streams(key: bytes) -> tuple[Stream, Stream]:
    """One stream for who meets whom, and one for actions and ties.

    The key is a hash, so its words are already well mixed and need no warming up.
    """
    meetings, choices = np.frombuffer(key, "<u8").astype(u64).reshape(2, 4)
    return meetings, choices


@piece
def _step(state: _State) -> tuple[np.uint64, _State]:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << u64(24)) | (c >> u64(40))
    return bits, (b ^ (b >> u64(11)), c + (c << u64(3)), rotated + bits, counter + u64(1))


@piece
def next_bits(stream: Stream) -> np.uint64:
    bits, state = _step((stream[0], stream[1], stream[2], stream[3]))
    stream[0], stream[1], stream[2], stream[3] = state
    return bits


@piece
def _scale(half: np.uint64, bound: int) -> tuple[int, bool]:
    """Lemire's method: 32 bits as an integer in [0, bound), and whether that draw is unbiased."""
    product = half * u64(bound)
    low = product & _LOW_HALF
    return index(product >> u64(32)), bool(low >= u64(bound) or low >= u64(2**32) % u64(bound))


@piece
def below(stream: Stream, bound: int) -> int:
    """An exactly uniform integer in [0, bound)."""
    while True:
        value, fair = _scale(next_bits(stream) >> u64(32), bound)
        if fair:
            return value


@piece
def draw_actions(stream: Stream, chance_a: float, chance_b: float) -> tuple[bool, bool]:
    """Whether each cooperates, from one half of a draw each: a chance counts to within 2**-32."""
    bits = next_bits(stream)
    high, low = index(bits >> u64(32)), index(bits & _LOW_HALF)
    return high < chance_a * 2.0**32, low < chance_b * 2.0**32


@piece
def _mixed(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@piece
def hashed(key: Stream, now: int, agent: int, purpose: int, about: int) -> np.uint64:
    """`about` tells draws of one purpose apart, such as those for each of the tied."""
    occasion = u64(now) << u64(32) | u64(agent) << u64(8) | u64(purpose)
    return _mixed((_mixed(key[0] ^ occasion) ^ key[1]) + u64(about) * u64(0x9E3779B97F4A7C15))


@piece
def happens(key: Stream, now: int, agent: int, purpose: int, chance: float) -> bool:
    return bool(np.int64(hashed(key, now, agent, purpose, 0) >> u64(11)) < chance * 2.0**53)


@loop
def draw_pairs(stream: Stream, agents: int, pairs: NDArray[np.uint16]) -> None:
    """Fill each row with two distinct agents, one from each half of a draw."""
    state = (stream[0], stream[1], stream[2], stream[3])
    row = index(0)
    while row < len(pairs):
        bits, state = _step(state)
        first, first_fair = _scale(bits >> u64(32), agents)
        second, second_fair = _scale(bits & _LOW_HALF, agents - 1)
        if first_fair and second_fair:
            pairs[row, 0], pairs[row, 1] = first, second + (second >= first)
            row = index(row + 1)
    stream[0], stream[1], stream[2], stream[3] = state


@loop
def draw_edges(
    stream: Stream, ends: NDArray[np.uint16], pairs: NDArray[np.uint16], slots: NDArray[np.uint16]
) -> None:
    """Fill each row from one of `ends`, which has every edge twice: once from each side."""
    for row in range(len(pairs)):
        end = below(stream, len(ends))
        pairs[row, 0], pairs[row, 1] = ends[end, 0], ends[end, 1]
        slots[row, 0], slots[row, 1] = ends[end, 2], ends[end, 3]
