"""Runs an experiment as shards in a folder: here, or on a Dask cluster."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ipd.display.progress import tracking
from ipd.errors import InputError, StoreBusyError, option
from ipd.experiment.plan import Plan, Shard
from ipd.experiment.spec import GROWING, Spec
from ipd.run.cluster import connected, default_shards, run_on_cluster
from ipd.run.estimate import check_room, rounds_in
from ipd.run.share import Share, run_share, stored_share
from ipd.run.simulate import Sizes, announce, complete, log, plugins_to_resume, resumable, topped_up
from ipd.store.backends.shards import Shards
from ipd.store.threads import worker_count


def simulate_shards(
    folder: Shards,
    spec: Spec,
    shard: Shard | None,
    total: int | None,
    scheduler: Any,
    workers: int | None,
    progress: bool,
) -> str:
    """Run one shard, or else all. A shard that has begun is finished."""
    with connected(scheduler) as client:
        shares = shares_of(folder, spec, shard, total, client)
        again = "Run the same command again to finish this shard." if shard else None
        _run(folder, shares, client, workers, progress, again)
    return shares[0].spec.name or ""


def shares_of(
    folder: Shards, spec: Spec, shard: Shard | None, total: int | None, client: Any
) -> list[Share]:
    """Refuses any that do not go with what the folder holds."""
    name = spec.name or folder.free_name()
    if folder.total_for(name) and spec.seed is None:
        raise InputError(
            f"{folder.label} already has an experiment named {name!r}. Choose another "
            f"{option('name')}, or carry it on with `ipd-db resume`."
        )
    spec, plugins = complete(spec.replace(name=name))
    total = total or folder.total_for(name) or default_shards(client, spec)
    chosen = [shard] if shard else [Shard(k, total) for k in range(1, total + 1)]
    shares = [Share(folder.file_for(spec, s).path, spec, s, plugins) for s in chosen]
    _check_siblings(folder, spec)
    return shares


def _check_siblings(folder: Shards, spec: Spec) -> None:
    """File names vouch for every setting but those that a top-up raises."""
    for file in folder.files_of(spec.name or ""):
        with suppress(StoreBusyError):
            entry = stored_share(file, spec)
            for key in GROWING if entry else ():
                if entry and (size := getattr(entry.spec, key)) != getattr(spec, key):
                    raise InputError(
                        f"{file.label} is a shard of {spec.name!r} with {option(key)} {size}. "
                        f"Give every shard the same settings. `ipd-db resume --{key} N` tops an "
                        "experiment up."
                    )
            return


def resume_shards(
    folder: Shards,
    which: str | int | None,
    sizes: Sizes,
    scheduler: Any,
    workers: int | None,
    progress: bool,
) -> str:
    entry, files = folder.whole_experiment(which)
    spec, plugins = topped_up(entry, sizes), plugins_to_resume(entry)
    shares = [Share(file.path, spec, shard, plugins) for shard, file in files.items()]
    with connected(scheduler) as client:
        _run(folder, shares, client, workers, progress, None, grows=spec != entry.spec)
    return entry.name


def _run(
    folder: Shards,
    shares: Sequence[Share],
    client: Any,
    workers: int | None,
    progress: bool,
    again: str | None,
    grows: bool = False,
) -> None:
    spec, threads = shares[0].spec, worker_count(1 if client and workers is None else workers)
    plan = Plan(spec)
    left, has_work = np.zeros(spec.cells, int), set()
    for share in shares:
        left += (own := share.left(plan))
        has_work |= {share.shard} if any(own) else set()
    check_room(plan, folder, left.tolist())
    # A shard with nothing to run still gets its file, so that it is not reported missing.
    todo = [
        share for share in shares if grows or share.shard in has_work or not share.path.exists()
    ]
    if not todo:
        log.info("Nothing is left to run of %r here.", spec.name)
        return
    folder.path.expanduser().mkdir(parents=True, exist_ok=True)
    with resumable(spec, folder.label, again):
        announce(plan, left.tolist(), folder.label)
        rounds = rounds_in(plan, left.tolist())
        with tracking("Simulating", rounds, progress) as advance:
            if client:
                run_on_cluster(client, todo, threads, advance)
                # A worker's last word of progress can arrive after its result.
                advance(rounds)
            else:
                for share in todo:
                    run_share(share, threads, advance)
