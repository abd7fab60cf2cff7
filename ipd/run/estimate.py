"""What a run will cost, before it starts."""

import math
import shutil
from dataclasses import dataclass

from ipd.errors import StoreError
from ipd.experiment.plan import expected_events
from ipd.experiment.spec import Spec
from ipd.store.backends.backend import Backend

_BYTES_PER_AGENT = 30


@dataclass(frozen=True)
class Estimate:
    """Realizations and rounds are exact. The rest is rough, and the time is that of two cores."""

    realizations: int
    rounds: int
    events: int
    bytes: int
    seconds: float


def estimate(spec: Spec, backend: Backend, realizations: int) -> Estimate:
    events = realizations * expected_events(spec)
    # An event names two agents, in as many bits as their numbers need.
    per_event = backend.bytes_per_event + (math.ceil(math.log2(spec.agents)) - 7) / 4
    size = events * per_event + realizations * spec.agents * _BYTES_PER_AGENT
    seconds = 2 + events / backend.events_per_second + realizations / 1_000
    return Estimate(realizations, realizations * spec.rounds, round(events), round(size), seconds)


def check_room(spec: Spec, backend: Backend, realizations: int) -> None:
    if backend.folder is None:
        return
    folder = next(path for path in (backend.folder, *backend.folder.parents) if path.exists())
    needed, free = estimate(spec, backend, realizations).bytes, shutil.disk_usage(folder).free
    if needed > free:
        raise StoreError(
            f"This needs about {needed / 1e9:,.2f} GB, and the disk of {backend.label} has "
            f"{free / 1e9:,.2f} GB free. Free some space, use another --db, or ask for less."
        )
