"""Starting an experiment."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

from ipd.api.results import Results
from ipd.api.store import Store
from ipd.display.outputs import PathLike
from ipd.display.table import Table, table_of
from ipd.errors import InputError
from ipd.experiment.plan import positions, read_shard
from ipd.experiment.spec import Spec, plugins_of
from ipd.experiment.spec_file import read_settings
from ipd.plugins.registry import idle_plugins, rules
from ipd.run import estimate as costs
from ipd.store.backends.location import backend_for
from ipd.store.backends.shards import Shards
from ipd.store.threads import worker_count


def _spec(spec: Spec | PathLike | None, settings: dict[str, Any]) -> Spec:
    if isinstance(spec, Spec):
        wanted = spec.replace(**settings) if settings else spec
    else:
        wanted = Spec(**settings) if spec is None else Spec.from_file(spec, **settings)
    if idle := ", ".join(idle_plugins(wanted.strategies)):
        logging.getLogger("ipd").info("Note: %s will not play unless named in --strategies.", idle)
    return wanted


def simulate(
    spec: Spec | PathLike | None = None,
    *,
    db: PathLike | None = None,
    workers: int | None = None,
    shard: str | None = None,
    shards: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **settings: Any,
) -> Results[Store]:
    """Run an experiment and store every event. A new store is set up on first use.

    `spec` is a `Spec` or a TOML file, and `settings` override it: `simulate(mu=0.5, seed=1)`.
    With a folder as `db`, `shard="2/8"` runs one share of the plan, and `scheduler`, a Dask client
    or a scheduler's address, runs all of them, as `shards` files, on a cluster.
    """
    from ipd.run import sharded
    from ipd.run import simulate as single

    wanted, backend = _spec(spec, settings), backend_for(db)
    if workers is None and spec is not None and not isinstance(spec, Spec):
        workers = read_settings(Path(spec)).get("workers")
    if isinstance(backend, Shards):
        share = None if shard is None else read_shard(shard)
        name = sharded.simulate_shards(backend, wanted, share, shards, scheduler, workers, progress)
    elif any(option is not None for option in (shard, shards, scheduler)):
        raise InputError("--shard, --shards and --scheduler need a folder as the store: --db DIR/")
    else:
        name = single.simulate(backend, wanted, worker_count(workers), progress)
    return Results(Store(db), name)


def estimate(
    spec: Spec | PathLike | None = None,
    *,
    db: PathLike | None = None,
    shard: str | None = None,
    **settings: Any,
) -> costs.Estimate:
    """What `simulate` would make and take, with the same arguments. Nothing is written."""
    wanted = _spec(spec, settings)
    plugins_of(wanted)
    share = positions(wanted, None if shard is None else read_shard(shard))
    return costs.estimate(wanted, backend_for(db), len(share))


def strategies() -> Table:
    """The built-in strategies, and the plug-ins that are loaded or installed."""
    return table_of(("strategy", "origin", "rule"), rules())
