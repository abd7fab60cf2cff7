"""A dry run: the checks that a run makes before it writes, with nothing written."""

import uuid

import numpy as np

from ipd.errors import InputError, StoreError
from ipd.experiment.plan import Plan, Shard
from ipd.experiment.spec import Spec
from ipd.run.estimate import check_room, outgrowth
from ipd.run.sharded import tasks_of
from ipd.run.simulate import check_name, complete
from ipd.store.backends.backend import Backend
from ipd.store.backends.shards import Shards


def rehearse(spec: Spec, backend: Backend, shard: Shard | None, shards: int | None) -> None:
    plan = Plan(spec)
    if past_the_limit := outgrowth(plan):
        raise InputError(past_the_limit)
    if isinstance(backend, Shards):
        tasks = tasks_of(backend, spec, shard, shards, None)
        check_room(plan, backend, np.sum([task.left(plan) for task in tasks], axis=0).tolist())
        return
    complete(spec)
    check_room(plan, backend, plan.left(None))
    if backend.folder and not backend.folder.is_dir():
        raise StoreError(f"The folder {backend.folder} does not exist. Make it first.")
    # The name that it would get is free, but a file that is no store is refused all the same.
    check_name(backend, spec.replace(name=spec.name or f"dry run {uuid.uuid4()}"))
