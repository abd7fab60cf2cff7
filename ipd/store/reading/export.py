"""An experiment as plain files."""

import logging
import shutil
import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

from ipd.analytics.views import among, body
from ipd.display.outputs import PathLike, output_folder
from ipd.display.progress import Advance, tracking
from ipd.errors import InputError, unknown
from ipd.model.log import EVENT_TABLES
from ipd.store.reading.catalog import Entry, experiment_of
from ipd.store.reading.query import save
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import finished
from ipd.store.reading.rescoring import note

_log = logging.getLogger("ipd")


def export(
    reader: Reader,
    entry: Entry,
    out: PathLike,
    kind: str,
    realizations: Sequence[int] | None,
    overwrite: bool,
    progress: bool,
) -> list[Path]:
    if kind not in ("parquet", "csv"):
        raise unknown("export format", kind, ("parquet", "csv"))
    ids = [one.id for one in finished(reader, entry)]
    for id_ in set(realizations or ()) - set(ids):
        raise InputError(f"Realization {id_} belongs to {experiment_of(reader, id_).name!r}.")
    ids = ids if realizations is None else list(realizations)
    if not ids:
        raise InputError(f"There is no finished realization of {entry.name!r} to export.")
    queries = _queries(entry, ids)
    names = ["spec.toml", *(f"{table}.{kind}" for table in queries)]
    taken = [name for name in names if Path(out, name).expanduser().exists()]
    if taken and not overwrite:
        raise InputError(f"{Path(out, taken[0])} exists. Choose another --out, or add --overwrite.")
    folder = output_folder(out)
    # Files take their places together, so that a failure never leaves a mix of two exports.
    drafts = output_folder(folder / f".ipd-{uuid.uuid4().hex}")
    try:
        spec = entry.spec.to_toml()
        if rescored := note(reader, entry.id):
            _log.info("%s", rescored)
            spec = f"# The other files: {rescored} Below are the payoffs of the run.\n{spec}"
        (drafts / "spec.toml").write_text(spec, encoding="utf-8")
        with tracking("Exporting", 100 * len(EVENT_TABLES), progress) as advance, reader.lean(700):
            for table, sql in queries.items():
                with _percentages(reader, advance) if table in EVENT_TABLES else nullcontext():
                    save(reader, sql, drafts / f"{table}.{kind}")
        return [(drafts / name).replace(folder / name) for name in names]
    finally:
        shutil.rmtree(drafts)


@contextmanager
def _percentages(reader: Reader, advance: Advance) -> Iterator[None]:
    """Pass on DuckDB's own measure of one long query, 100 units in all."""
    ended, told = threading.Event(), 0

    def watch() -> None:
        nonlocal told
        while not ended.wait(0.3):
            step = max(0, min(int(100 * reader.fraction()), 99) - told)
            told += step
            advance(step)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(watch)
        try:
            yield
        finally:
            ended.set()
    advance(100 - told)


def _queries(entry: Entry, ids: Sequence[int]) -> dict[str, str]:
    chosen = among(ids)
    # The view's own SQL, over the exported realizations alone.
    ratios = body("payoff_ratios").replace(
        "FROM realization_ratios", f"FROM realization_ratios WHERE {chosen}"
    )
    logged = {"edges": entry.spec.network, "births": entry.spec.generations}
    return {
        "experiments": f"FROM experiments WHERE id = {entry.id}",
        "plugins": f"FROM plugins WHERE experiment_id = {entry.id}",
        "cells": f"FROM cells WHERE experiment_id = {entry.id} ORDER BY id",
        "realizations": f"FROM realizations WHERE {among(ids, 'id')} ORDER BY id",
        "agents": f"FROM agents WHERE {chosen} ORDER BY ALL",
        "agent_stats": f"FROM agent_stats WHERE {chosen} ORDER BY realization_id, agent",
        "payoff_ratios": f"{ratios} ORDER BY ALL",
        **{table: f"FROM {table} WHERE {chosen} ORDER BY ALL" for table in logged if logged[table]},
        **{table: f"FROM {table} WHERE {chosen}" for table in EVENT_TABLES},
    }
