"""The strategies that go by counts alone, as scores: the opponent with the lowest is forgotten."""

from ipd.kernel.compiled import piece
from ipd.model.strategies import BUILT_IN

FR, FMC, FMD, FMU, FLP, FMP, FC, FD, LRU, FIFO = range(len(BUILT_IN))
PLUG_IN = len(BUILT_IN)
CODES = {name: code for code, name in enumerate(BUILT_IN)}


@piece
def score(strategy: int, published: bool, c: int, d: int) -> float:
    t = (c + 1) / (c + d + 2)
    # Orders by games and, under `published`, then by t, which c alone decides among equals.
    played = (c + d) * 2.0**24 + (c if published else 0)
    if strategy == FMC:
        return -t
    if strategy == FMD:
        return t
    if strategy == FMU:
        # Doubles on purpose: rounding decides FMU's ties in the published results.
        return abs(t - 0.5) if published else abs(c - d) / (c + d + 2)
    if strategy == FLP:
        return played
    if strategy == FMP:
        return -played
    if strategy == FC:
        return 0.0 if c > d else 1.0
    if strategy == FD:
        return 1.0 if c > d else 0.0
    return 0.0
