"""A dry run: the checks that a run makes before it writes, with nothing written."""

from contextlib import suppress

import numpy as np

from ipd.errors import StoreBusyError, StoreError
from ipd.experiment.plan import Plan, Shard
from ipd.experiment.spec import Spec
from ipd.run.estimate import check_room
from ipd.run.sharded import shares_of
from ipd.run.simulate import complete
from ipd.store.backends.backend import Backend
from ipd.store.backends.shards import Shards
from ipd.store.reading.catalog import entries
from ipd.store.writing.experiments import check_name_is_free


def rehearse(spec: Spec, backend: Backend, shard: Shard | None, shards: int | None) -> None:
    plan = Plan(spec)
    if isinstance(backend, Shards):
        shares = shares_of(backend, spec, shard, shards, None)
        check_room(plan, backend, np.sum([share.left(plan) for share in shares], axis=0).tolist())
        return
    complete(spec)
    check_room(plan, backend, plan.left(None))
    if backend.folder and not backend.folder.is_dir():
        raise StoreError(f"The folder {backend.folder} does not exist. Make it first.")
    # A store that is busy now may well be free when the run starts.
    if backend.exists():
        with suppress(StoreBusyError), backend.read() as reader:
            check_name_is_free(entries(reader), spec.name)
