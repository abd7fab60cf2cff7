import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SMALL, digests, simulate

import ipd


def shard(number, total=3, spec=SMALL, **settings):
    return simulate(spec, db="shards/", shard=f"{number}/{total}", **settings)


def contents(results):
    return list(results.realizations()), list(results.summary())


def test_three_shards_and_their_merge_are_one_experiment(small, cli):
    shard(3)
    result = cli("summary", "--db", "shards")
    assert "missing shard 1, 2 of 3" in result.stderr
    assert "4 of 12" in result.stderr
    shard(1), shard(1)
    results = shard(2)
    expected = contents(small)
    assert contents(results) == expected
    assert results.verify(rerun=True, progress=False)
    assert cli("replay", 7, "--db", "shards").stdout == cli("replay", 7).stdout
    for sources, target in (
        (["shards/"], "one.duckdb"),
        (sorted(Path("shards").iterdir()), "two.duckdb"),
        (["ipd.duckdb"], "three/"),
    ):
        ipd.Store(target).merge(*sources, progress=False)
        assert contents(ipd.Store(target).results()) == expected


def test_a_folder_resumes_tops_up_and_deletes(small):
    store = shard(2, realizations=1).store
    other = simulate(SMALL, db="shards", name="Other/name", seed=1, shards=2)
    assert digests(store.resume("small", realizations=3, progress=False)) == digests(small)
    assert other.realizations()["id"] == list(range(1_000_001, 1_000_013))
    assert store.agents(1_000_002)["realization_id"] == [1_000_002] * 18
    store.delete("small")
    assert len(list(Path("shards").iterdir())) == 2
    assert (other.id, other.realizations()["id"][0]) == (2, 1_000_001)
    assert other.verify(progress=False)


def test_finished_shards_are_read_while_another_is_written(cli):
    shard(1, 2), shard(2, 2)
    hold = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", hold, max(Path("shards").iterdir())], stdin=-1, stdout=-1
    ) as writer:
        writer.stdout.readline()
        result = cli("query", "SELECT count(*) FROM realizations", "--db", "shards")
        assert "is in use" in cli("delete", "small", "--yes", "--db", "shards", code=1).stderr
        writer.communicate(b"\n")
    assert result.stdout.split()[-1] == "6"
    assert "still being written" in result.stderr
    assert len(list(Path("shards").iterdir())) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": None}, "needs name and seed"),
        ({"seed": None}, "needs name and seed"),
        ({"seed": 8}, "other settings"),
        ({"realizations": 9}, "with realizations 3"),
        ({"total": 4}, "split into 3 shards"),
        ({"total": 1}, "K from 1 to N"),
    ],
)
def test_a_shard_that_does_not_belong_is_refused(settings, message):
    shard(1)
    with pytest.raises(ipd.InputError, match=message):
        shard(2, **settings)
    assert len(list(Path("shards").iterdir())) == 1


def test_files_that_do_not_go_together_are_refused_on_reading():
    store = shard(1, 2).store
    shutil.copy(next(Path("shards").iterdir()), "shards/copy.duckdb")
    with pytest.raises(ipd.StoreError, match="repeats realizations"):
        store.experiments()
    Path("shards/copy.duckdb").unlink()
    simulate(SMALL, db="elsewhere/", shard="2/2", tau=2)
    shutil.copy(next(Path("elsewhere").iterdir()), "shards")
    with pytest.raises(ipd.StoreError, match="differ in tau"):
        store.experiments()


def test_a_dask_run_carries_a_plugin_and_survives_a_killed_worker(cli):
    from distributed import Client, LocalCluster

    # The first worker to reach this round kills itself, in the middle of its shard.
    Path("mine.py").write_text(f"""
import ipd, os

@ipd.strategy("mine")
def mine(o):
    on_worker = os.getpid() != {os.getpid()}
    if on_worker and 1000 < o.now < 2000 and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(os.getpid(), 9)
    return o.entered
""")
    spec = SMALL.replace(strategies="FR,FMD,MINE")
    Path("spec.toml").write_text(spec.to_toml())
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        flags = ("--plugin", "mine.py", "--db", "shards/", "--shards", 3)
        result = cli("simulate", "spec.toml", *flags, "--scheduler", cluster.scheduler_address)
        plain = simulate(SMALL, db="plain/", scheduler=client, shards=2)
    assert Path("killed").exists()
    assert result.stderr.count("Simulating: 100%") == 1
    with pytest.warns(ipd.IpdWarning, match="plain Python"):
        assert digests(ipd.Store("shards").results()) == digests(simulate(spec, name="here"))
        assert ipd.Store("shards").results().verify(progress=False)
    here = simulate(SMALL, db="here.duckdb")
    assert (digests(plain), list(plain.summary())) == (digests(here), list(here.summary()))
