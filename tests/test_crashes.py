"""Real processes, real signals, and a real limit on file size."""

import resource
import shlex
import signal
from pathlib import Path

import pytest
from helpers import rows, spawn, wait_for

import ipd
from ipd.kernel.rounds import play
from ipd.model.log import Digest
from ipd.model.plan import setup_at
from ipd.store.format import LOG_TABLES

# With one worker, each kind of store needs several transactions for its spec.
RUNS = {
    "ipd.duckdb": ipd.Spec(name="my run", seed=1, mu=0.05, realizations=40),
    "sqlite:///ipd.sqlite": ipd.Spec(name="my run", seed=1, mu=0, realizations=8),
}


def start(db, **options):
    Path("spec.toml").write_text(RUNS[db].to_toml())
    return spawn("simulate", "spec.toml", "--workers", 1, "--db", db, **options)


def written():
    return sum(
        file.stat().st_size
        for file in Path().glob("ipd.*")
        if file.suffix != ".wal" and "journal" not in file.name
    )


def assert_resumes(cli, db, command):
    store, spec = ipd.Store(db), RUNS[db]
    (listed,) = store.experiments()
    assert (listed["status"], listed["planned"]) == ("unfinished", spec.planned)
    assert listed["realizations"] > 0
    for table in LOG_TABLES:
        assert not rows(
            store, f"FROM {table} ANTI JOIN realizations ON id = realization_id LIMIT 1"
        )
    assert "unfinished" in cli("summary", "--db", db).stderr
    cli(*command)
    for position, stored in enumerate(store.results().realizations()["digest"]):
        digest = Digest()
        for chunk in play(setup_at(spec, position), {}):
            digest.add(chunk)
        assert stored == digest.text()
    meetings = "SELECT (SELECT count(*) FROM games) + (SELECT count(*) FROM refusals)"
    assert rows(store, meetings) == [(spec.planned * spec.rounds,)]
    assert store.results().verify(listed["realizations"], progress=False)


def advised(message):
    assert "Traceback" not in message
    return shlex.split(message.partition("Finish the run with: ipd-db ")[2])


@pytest.mark.parametrize(
    ("db", "stop"),
    [
        ("ipd.duckdb", signal.SIGINT),
        ("ipd.duckdb", signal.SIGTERM),
        ("ipd.duckdb", signal.SIGKILL),
        ("sqlite:///ipd.sqlite", signal.SIGKILL),
    ],
)
def test_a_stopped_run_keeps_its_commits_and_resumes(cli, db, stop):
    process = start(db)
    # Past the first transaction, and well into the second.
    wait_for(lambda: written() > 30e6, process)
    process.send_signal(signal.SIGSTOP)
    for words in ("list", "resume"):
        assert "is in use" in cli(words, "--db", db, code=1).stderr
    process.send_signal(stop)
    process.send_signal(signal.SIGCONT)
    _, message = process.communicate()
    killed = stop == signal.SIGKILL
    assert process.returncode == (-stop if killed else 128 + stop)
    assert_resumes(cli, db, ["resume", "--db", db] if killed else advised(message))


@pytest.mark.parametrize("db", RUNS)
def test_a_full_disk_loses_nothing(cli, db):
    process = start(
        db, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (32_000_000,) * 2)
    )
    _, message = process.communicate()
    assert process.returncode == 1
    assert "no room" in message
    assert_resumes(cli, db, advised(message))
