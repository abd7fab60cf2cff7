"""Random draws from the raw bits of SFC64. Every step here is part of the stored format."""

import numpy as np
from numpy.typing import NDArray

from ipd.compiled import loop, piece

Stream = NDArray[np.uint64]
u64 = np.uint64


def new_streams(key: bytes) -> tuple[Stream, Stream]:
    """One stream for who meets whom, and one for actions and ties.

    The key is a hash, so its words are already well mixed and need no warming up.
    """
    meetings, choices = np.frombuffer(key, "<u8").astype(u64).reshape(2, 4)
    return meetings, choices


@piece
def next_bits(stream: Stream) -> np.uint64:
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    bits: np.uint64 = a + b + counter
    stream[0] = b ^ (b >> u64(11))
    stream[1] = c + (c << u64(3))
    stream[2] = ((c << u64(24)) | (c >> u64(40))) + bits
    stream[3] = counter + u64(1)
    return bits


@piece
def below(stream: Stream, bound: int) -> int:
    """An exactly uniform integer in [0, bound), by Lemire's multiply-and-reject method."""
    while True:
        product = (next_bits(stream) >> u64(32)) * u64(bound)
        low = product & u64(0xFFFFFFFF)
        if low >= u64(bound) or low >= u64(2**32) % u64(bound):
            return int(np.int64(product >> u64(32)))


@piece
def happens(stream: Stream, probability: float) -> bool:
    return bool(np.int64(next_bits(stream) >> u64(11)) * 2.0**-53 < probability)


@loop
def draw_pairs(stream: Stream, agents: int, pairs: NDArray[np.uint16]) -> None:
    """Fill each row with two distinct agents."""
    for row in range(len(pairs)):
        first = below(stream, agents)
        second = below(stream, agents - 1)
        pairs[row, 0], pairs[row, 1] = first, second + (second >= first)
