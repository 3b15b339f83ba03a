"""A real PostgreSQL server on loopback."""

import os
import pwd
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from stream_risk.local import servers

PASSWORD = "p@ss/word:1"


class Postgres:
    """It refuses to run as root, so root runs it as `nobody`."""

    def __init__(self, programs, folder):
        self._programs, self._folder, self.port = programs, Path(folder), servers.free_port()
        nobody = pwd.getpwnam("nobody")
        self._user = {} if os.geteuid() else {"user": nobody.pw_uid, "group": nobody.pw_gid}
        (self._folder / "password").write_text(PASSWORD)
        if self._user:
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
        self._run(
            "initdb", "-U", "risk", "-A", "scram-sha-256", "--pwfile=password", "-N", "-EUTF8"
        )

    def _run(self, name, *arguments):
        command = [self._programs / name, "-D", "data", *arguments]
        subprocess.run(
            command, cwd=self._folder, check=True, env={}, stdout=subprocess.DEVNULL, **self._user
        )

    def start(self):
        # A zone other than UTC shows any time that is stored or read without its own.
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F -c timezone=Asia/Tokyo"
        self._run("pg_ctl", "start", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "fast")

    def new_database(self):
        name, server = f"d{uuid.uuid4().hex[:8]}", f"postgresql://risk@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", password=PASSWORD, autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name}")
        return {"database": f"{server}/{name}", "database_password": PASSWORD}


def programs():
    """The folder of the server's programs, or None."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = shutil.which("initdb") or (debian and debian[-1])
    return Path(found).resolve().parent if found else None


@contextmanager
def running():
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(programs(), folder)
        server.start()
        try:
            yield server
        finally:
            with suppress(subprocess.CalledProcessError):  # a test has stopped it
                server.stop()
