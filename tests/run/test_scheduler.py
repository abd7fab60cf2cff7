import subprocess
import sys
from pathlib import Path

from helpers import wait_for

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
