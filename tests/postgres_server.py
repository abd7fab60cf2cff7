"""A PostgreSQL server of the tests' own, which the benchmarks borrow."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

PASSWORD = "s3cret-pw"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def programs():
    """The folder of PostgreSQL's programs: on the path, or where Debian puts them. Or None."""
    found = shutil.which("pg_ctl") or max(
        Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=""
    )
    return Path(found).resolve().parent if found else None


class Postgres:
    """A real server on loopback that asks for a password."""

    def __init__(self):
        self.bin = programs()
        if not self.bin:
            raise SystemExit(
                "PostgreSQL's server is not installed: there is no pg_ctl on the path."
            )
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="ipd-pg-")), free_port()
        (self.folder / "password").write_text(PASSWORD)
        # PostgreSQL will not run as root.
        self.user = "nobody" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "-U", "ipd", "-A", "password", "--pwfile=password", "-E", "UTF8", "-N")
        self.start()

    def _run(self, program, *words):
        subprocess.run(
            [self.bin / program, "-D", "data", *words],
            cwd=self.folder,
            user=self.user,
            env={"LC_ALL": "C"},
            check=True,
            stdout=subprocess.DEVNULL,
        )

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F"
        self._run("pg_ctl", "start", "-l", "log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "-m", "immediate")

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder)

    def new_database(self, name):
        server = f"postgresql://ipd:{PASSWORD}@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"
