"""The agents, and what a log so far says that they remember: a line for each opponent."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.model.setup import Setup, neighbours_of

_RULES = ("FMC", "FMD", "FMU", "FLP", "FMP", "FC", "FD", "LRU", "FIFO")
FMC, FMD, FMU, FLP, FMP, FC, FD, LRU, FIFO, ANYONE, PLUG_IN = range(len(_RULES) + 2)


class Books(NamedTuple):
    possible: NDArray[np.bool_]  # [agent, (stranger, CC, CD, DC, DD), (defect, cooperate)]
    threshold: NDArray[np.float64]
    rule: NDArray[np.int64]
    room: NDArray[np.int64]
    scorer: NDArray[np.int64]
    published: bool
    first_link: NDArray[np.int64]  # [agent], into `neighbours` and `line_of`
    neighbours: NDArray[np.int32]  # empty unless on a network
    line_of: NDArray[np.int32]  # [link], counted from the agent's first line, or -1
    first_line: NDArray[np.int64]  # [agent]
    size: NDArray[np.int64]  # [agent]
    counts: NDArray[np.int32]  # [line, (cooperations, defections)]
    times: NDArray[np.int32]  # [line, (entered, last game)]
    last: NDArray[np.int8]  # [line], the last game, as `possible` numbers it
    lines: NDArray[np.uint16]  # 0, 1, 2, ...
    scores: NDArray[np.float64]


def open_books(setup: Setup, scorers: Mapping[str, int]) -> Books:
    """A strategy that is neither built in nor in `scorers` may forget anyone."""
    agents, n = setup.agents, len(setup.agents.rho)
    if setup.edges is None:
        first_link, neighbours = np.arange(n + 1) * n, np.empty(0, np.int32)
    else:
        first_link, neighbours = neighbours_of(setup.edges, n)
    room = np.minimum(agents.memory_size, np.diff(first_link))
    rules = {name: code for code, name in enumerate(_RULES)} | dict.fromkeys(scorers, PLUG_IN)
    chosen = np.stack([agents.chances < 1, agents.chances > 0], axis=2)
    return Books(
        possible=(chosen & (setup.noise < 1)) | (chosen[..., ::-1] & (setup.noise > 0)),
        threshold=agents.threshold,
        rule=np.array([rules.get(name, ANYONE) for name in agents.strategy], np.int64),
        room=room,
        scorer=np.array([scorers.get(name, 0) for name in agents.strategy], np.int64),
        published=setup.ties == "published",
        first_link=first_link,
        neighbours=neighbours,
        line_of=np.full(first_link[-1], -1, np.int32),
        first_line=room.cumsum() - room,
        size=np.zeros(n, np.int64),
        counts=np.zeros((room.sum(), 2), np.int32),
        times=np.zeros((room.sum(), 2), np.int32),
        last=np.zeros(room.sum(), np.int8),
        lines=np.arange(room.max(), dtype=np.uint16),
        scores=np.zeros(room.max()),
    )
