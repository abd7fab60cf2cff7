"""Packs a stretch of a log, and the state before it, into one HTML file."""

import base64
import gzip
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.analytics import queries
from ipd.analytics.views import count_events
from ipd.display.palette import styles
from ipd.display.templates import render
from ipd.errors import InputError
from ipd.model.log import Chunk
from ipd.model.strategies import BUILT_IN, in_order
from ipd.replay.events import damaged_log
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.reader import Reader

MAX_ROUNDS = 1_500_000
# The bits of a round's flags, as log.js reads them.
PLAYED, A_DID, B_DID, A_FORGOT, B_FORGOT = 1, 2, 4, 8, 16


def check_size(first: int, last: int) -> None:
    if last - first + 1 > MAX_ROUNDS:
        raise InputError(
            f"A page holds up to {MAX_ROUNDS:,} rounds, and these are {last - first + 1:,}. "
            f"Choose a part, as in --from {first} --to {first + MAX_ROUNDS - 1}."
        )


def page(reader: Reader, replay: Any, first: int, last: int) -> str:
    realization, entry, agents = replay.realization, replay._entry, replay._agents
    chunk = read_chunk(reader, realization, f"round BETWEEN {first} AND {last}")
    known = reader.execute(queries.perceptions(realization, first - 1)).fetchnumpy()
    memories = np.stack([known[c] for c in ("agent", "opponent", "cooperations", "defections")])
    packed = memories.astype("<u4").tobytes() + _by_round(chunk, first, last).tobytes()
    strategies = in_order(agents.strategy)
    data = {
        "first": first,
        "last": last,
        "payoffs": entry.payoffs,
        "agents": [
            dict(zip(agents._fields, row, strict=True))
            for row in zip(*(c.tolist() for c in agents), strict=True)
        ],
        "strategies": [
            {"name": name, **s._asdict()}
            for name, s in styles(entry.spec.strategies).items()
            if name in strategies
        ],
        "counts": [row[2:10] for row in reader.rows(count_events([realization], first - 1))],
        "memories": memories.shape[1],
        "log": base64.b64encode(gzip.compress(packed, 6, mtime=0)).decode(),
    }
    rules = {name: BUILT_IN.get(name, "A plug-in strategy.") for name in strategies}
    return render(
        "replay",
        "page.html",
        realization=realization,
        replay=replay,
        entry=entry,
        rules=rules,
        data=data,
    )


def _by_round(chunk: Chunk, first: int, last: int) -> NDArray[np.uint16]:
    """Five rows, with a column a round: a, b, flags, whom a forgot, and whom b forgot."""
    rounds = np.sort(np.concatenate([chunk.games.round, chunk.refusals.round]))
    if not np.array_equal(rounds, np.arange(first, last + 1)):
        odd = np.flatnonzero(rounds != np.arange(first, first + len(rounds)))
        raise damaged_log(first + int(odd[0] if len(odd) else len(rounds)))
    rows = np.zeros((5, len(rounds)), "<u2")
    for (round_, a, b, a_did, b_did), kind in ((chunk.games, PLAYED), (chunk.refusals, 0)):
        rows[:3, round_ - first] = a, b, kind + A_DID * a_did + B_DID * b_did
    at = chunk.forgets.round - first
    for side, flag in enumerate((A_FORGOT, B_FORGOT)):
        own = chunk.forgets.agent == rows[side, at]
        rows[2, at[own]] |= flag
        rows[3 + side, at[own]] = chunk.forgets.forgotten[own]
    return rows
