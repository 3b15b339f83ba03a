"""`up --data-dir` as a process, and its broker alone."""

import json
import os
import re
import signal
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from stream_risk.local import servers
from stream_risk.local.disk import folder
from tests.cluster import COMMAND, LOOPBACK_ONLY, Cluster

ANY_PORTS = ["--broker-port", "0", "--redis-port", "0", "--port", "0"]


def ask(url, body=None):
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"})
    with LOOPBACK_ONLY.open(request, timeout=30) as response:
        text = response.read().decode()
        return json.loads(text) if response.headers.get_content_subtype() == "json" else text


class Up(Cluster):
    """It is ready once it has been made, and is killed at the end of its `with`."""

    def __init__(self, path, prefix="risk", before=None, **settings):
        variables = {f"STREAM_RISK_{name.upper()}": str(v) for name, v in settings.items()}
        self._errors = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*COMMAND, "up", "--data-dir", path, "--prefix", prefix, *ANY_PORTS],
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
            preexec_fn=before,
        )
        self.banner = "".join(self.process.stdout.readline() for _ in range(4))
        addresses = re.findall(r"127\.0\.0\.1:\d+", self.banner)
        assert addresses, self.errors()
        super().__init__(addresses[0], f"redis://{addresses[1]}/0", prefix)
        self.url = f"http://{addresses[2]}"

    def __exit__(self, *_):
        self.kill()
        self.process.stdout.close()
        self._errors.close()
        super().__exit__()

    def errors(self):
        self._errors.seek(0)
        return self._errors.read()

    def children(self):
        """Each child's command line, by its id. Only Linux lists them."""
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        ids = [int(pid) for own in lists for pid in own.read_text().split()]
        return {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in ids}

    def kill(self):
        """`kill -9` of `up` and its children."""
        if self.process.poll() is None:
            for pid in [self.process.pid, *self.children()]:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()


@contextmanager
def disk_broker(path, port, groups_port):
    """It is killed on the way out."""
    with (
        folder.opened(path, "risk", create=True) as (_, lock),
        servers.child("stream_risk.local.disk.server", path, port, groups_port, lock=lock) as child,
    ):
        assert child.stdout.readline() == b"ready\n"
        yield child
