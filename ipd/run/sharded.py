"""Runs an experiment as shards in a folder: here, or on a Dask cluster."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ipd.display.progress import tracking
from ipd.errors import InputError, StoreBusyError
from ipd.experiment.plan import Shard
from ipd.experiment.spec import Spec
from ipd.model import limits
from ipd.run.cluster import connected, default_shards, run_on_cluster
from ipd.run.estimate import check_room
from ipd.run.share import Share, run_share, stored_share
from ipd.run.simulate import announce, complete, log, plugins_to_resume, resumable, topped_up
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
    if shard and (spec.name is None or spec.seed is None):
        raise InputError("--shard needs --name and --seed, so that all shards are one experiment.")
    if shard and (total or scheduler):
        raise InputError(
            "--shard runs one shard here, so it goes without --shards and --scheduler."
        )
    name = spec.name or folder.free_name()
    if folder.total_for(name) and spec.seed is None:
        raise InputError(
            f"{folder.label} already has an experiment named {name!r}. Choose another --name, "
            "or carry it on with `ipd-db resume`."
        )
    spec, plugins = complete(spec.replace(name=name))
    with connected(scheduler) as client:
        if total is not None:
            limits.check_range("--shards", total, 1, limits.SHARDS)
        total = total or folder.total_for(name) or default_shards(client, spec)
        chosen = [shard] if shard else [Shard(k, total) for k in range(1, total + 1)]
        shares = [Share(folder.file_for(spec, s).path, spec, s, plugins) for s in chosen]
        _check_siblings(folder, spec)
        again = "Run the same command again to finish this shard." if shard else None
        _run(folder, shares, client, workers, progress, again)
    return name


def _check_siblings(folder: Shards, spec: Spec) -> None:
    """File names vouch for every setting but the number of realizations, which a top-up raises."""
    for file in folder.files_of(spec.name or ""):
        with suppress(StoreBusyError):
            entry = stored_share(file, spec)
            if entry and entry.spec.realizations != spec.realizations:
                raise InputError(
                    f"{file.label} is a shard of {spec.name!r} with --realizations "
                    f"{entry.spec.realizations}. Give every shard the same settings. "
                    "`ipd-db resume --realizations N` tops an experiment up."
                )
            return


def resume_shards(
    folder: Shards,
    which: str | int | None,
    realizations: int | None,
    scheduler: Any,
    workers: int | None,
    progress: bool,
) -> str:
    entry, files = folder.whole_experiment(which)
    spec, plugins = topped_up(entry, realizations), plugins_to_resume(entry)
    shares = [Share(file.path, spec, shard, plugins) for shard, file in files.items()]
    with connected(scheduler) as client:
        _run(folder, shares, client, workers, progress, None)
    return entry.name


def _run(
    folder: Shards,
    shares: Sequence[Share],
    client: Any,
    workers: int | None,
    progress: bool,
    again: str | None,
) -> None:
    spec, threads = shares[0].spec, worker_count(1 if client and workers is None else workers)
    left = {share.shard: share.left() for share in shares}
    realizations = sum(left.values())
    check_room(spec, folder, realizations)
    # A shard with nothing to run still gets its file, so that it is not reported missing.
    todo = [share for share in shares if left[share.shard] or not share.path.exists()]
    if not todo:
        log.info("Nothing is left to run of %r here.", spec.name)
        return
    folder.path.expanduser().mkdir(parents=True, exist_ok=True)
    with resumable(spec, folder.label, again):
        announce(spec, realizations, folder.label)
        with tracking("Simulating", realizations * spec.rounds, progress) as advance:
            if client:
                run_on_cluster(client, todo, threads, advance)
            else:
                for share in todo:
                    run_share(share, threads, advance)
