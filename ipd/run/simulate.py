"""Plans an experiment in one store, and runs what is left of the plan."""

import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count

from ipd.display.progress import Advance, tracking
from ipd.display.text import counted
from ipd.errors import InputError, StoreError, StrategyError
from ipd.experiment.plan import ENGINE_VERSION, positions
from ipd.experiment.spec import Spec, plugins_of
from ipd.plugins.registry import Plugin
from ipd.run.estimate import check_room
from ipd.run.pipeline import write_all
from ipd.store.backends.backend import Backend
from ipd.store.backends.location import arguments_for
from ipd.store.reading.catalog import Entry, pick
from ipd.store.writing.experiments import add_experiment, planned_jobs, stored_entries, top_up
from ipd.store.writing.writer import Writer

log = logging.getLogger("ipd")
Plugins = Mapping[str, Plugin]


def _tried_plugins(spec: Spec) -> Plugins:
    """Compiled before anything is written, so that a bad or slow one is known at once."""
    plugins = plugins_of(spec)
    if plugins:
        from ipd.plugins.scorers import scorers_for

        scorers_for(plugins)
    return plugins


def complete(spec: Spec) -> tuple[Spec, Plugins]:
    """The spec with a seed and its plug-ins' hashes, and the plug-ins."""
    plugins = _tried_plugins(spec)
    seed = secrets.randbelow(10**9) if spec.seed is None else spec.seed
    hashes = {name: plugin.hash for name, plugin in plugins.items()}
    return spec.replace(seed=seed, plugin_hashes=hashes), plugins


def sources(plugins: Plugins) -> dict[str, str]:
    return {name: plugin.source for name, plugin in plugins.items()}


def simulate(backend: Backend, spec: Spec, workers: int, progress: bool) -> str:
    spec, plugins = complete(spec)
    check_room(spec, backend, spec.planned)
    with backend.write(create=True) as writer:
        entry = add_experiment(writer, spec, sources(plugins))
        _run(writer, entry, plugins, workers, progress)
    return entry.name


def resume(
    backend: Backend,
    which: str | int | None,
    realizations: int | None,
    workers: int,
    progress: bool,
) -> str:
    with backend.write() as writer:
        entry = pick(stored_entries(writer), which)
        spec = topped_up(entry, realizations)
        if left := len(positions(spec, entry.shard)) - entry.finished:
            plugins = plugins_to_resume(entry)
            check_room(spec, backend, left)
            _run(writer, top_up(writer, entry, spec.realizations), plugins, workers, progress)
        else:
            log.info("%r is finished already.", entry.name)
    return entry.name


def topped_up(entry: Entry, realizations: int | None) -> Spec:
    if realizations is None:
        return entry.spec
    spec = entry.spec.replace(realizations=realizations)
    if spec.realizations < entry.spec.realizations:
        raise InputError(
            f"{entry.name!r} is planned with {entry.spec.realizations} realizations a cell. "
            "--realizations can raise that number, but not lower it."
        )
    return spec


def plugins_to_resume(entry: Entry) -> Plugins:
    if entry.engine_version != ENGINE_VERSION:
        raise StoreError(
            f"{entry.name!r} was run by engine {entry.engine_version}, which this release lacks. "
            f"Use ipd-db {entry.package_version} or later."
        )
    return _tried_plugins(entry.spec)


def _run(writer: Writer, entry: Entry, plugins: Plugins, workers: int, progress: bool) -> None:
    left = entry.planned - entry.finished
    with resumable(entry.spec, writer.label):
        announce(entry.spec, left, writer.label)
        with tracking("Simulating", left * entry.spec.rounds, progress) as advance:
            finish(writer, entry, plugins, workers, advance)


def announce(spec: Spec, left: int, label: str) -> None:
    log.info(
        "Experiment %r, seed %d: %s of %s, into %s",
        *(spec.name, spec.seed, counted(left, "realization"), counted(spec.rounds, "round"), label),
    )


def finish(writer: Writer, entry: Entry, plugins: Plugins, workers: int, advance: Advance) -> None:
    """Returns when the whole plan is stored, whether by this process or by others."""
    from ipd.kernel.rounds import play
    from ipd.plugins.scorers import scorers_for

    scorers = scorers_for(plugins, warn=False)
    slow = any(scorer.why_slow for scorer in scorers.values())
    writer.occupy(entry.id, alone=False)
    for attempt in count():
        jobs = [job for job in planned_jobs(writer, entry) if not job.digest]
        if not jobs:
            return
        # The first pass leaves only what other processes have claimed.
        time.sleep(0.5 if attempt else 0)
        write_all(writer, entry.id, jobs, lambda j: play(j.setup, scorers), workers, advance, slow)


@contextmanager
def resumable(spec: Spec, label: str, advice: str | None = None) -> Iterator[None]:
    """Whatever ends the run early, its error carries the command that finishes it."""
    target = arguments_for(spec.name or "", label)
    try:
        yield
    except StrategyError as error:
        error.add_note(f"Once it is repaired, start afresh, after: ipd-db delete {target}")
        raise
    except BaseException as error:
        plugin = "--plugin FILE.py " if spec.plugin_hashes else ""
        error.add_note(advice or f"Finish the run with: ipd-db resume {plugin}{target}")
        raise
