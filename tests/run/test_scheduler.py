import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SMALL, digests, simulate, wait_for

import ipd

WITHOUT_IPD = """
import asyncio, pathlib, sys
from distributed import Scheduler
sys.modules["ipd"] = None
async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        pathlib.Path("draft").write_text(scheduler.address)
        pathlib.Path("draft").rename("address")
        await scheduler.finished()
asyncio.run(serve())
"""


def test_a_scheduler_without_the_package_is_named_before_anything_is_stored(cli):
    with subprocess.Popen([sys.executable, "-c", WITHOUT_IPD], stderr=subprocess.DEVNULL) as head:
        try:
            wait_for(Path("address").exists, head)
            flags = ("--db", "shards/", "--scheduler", Path("address").read_text())
            assert (
                "The Dask scheduler cannot import ipd-db" in cli("simulate", *flags, code=1).stderr
            )
        finally:
            head.kill()
    assert not list(Path().glob("shards/*.duckdb"))


def test_a_cluster_is_taken_as_it_is_until_it_is_closed(small):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(processes=False, n_workers=1, **local) as cluster:
        assert digests(simulate(SMALL, db="a/", scheduler=cluster, shards=1)) == digests(small)
    with pytest.raises(ipd.InputError, match="LocalCluster is closed"):
        simulate(SMALL, db="b/", scheduler=cluster)


@pytest.mark.parametrize(
    ("scheduler", "message"),
    [
        (8786, "takes an address such as"),
        ("", "takes an address such as"),
        ("tls://127.0.0.1:1", "It needs certificates"),
        ("tpc://127.0.0.1:1", "Check the address"),
    ],
)
def test_a_scheduler_that_cannot_be_used_is_explained(scheduler, message):
    with pytest.raises(ipd.IpdError, match=message):
        simulate(SMALL, db="shards/", scheduler=scheduler)
    assert not list(Path().iterdir())
