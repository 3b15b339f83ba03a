"""A command run as a supervisor would run it: settings in variables, and its log in a file."""

import json
import os
import subprocess
import tempfile
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from stream_risk.local import servers
from tests.cluster import COMMAND, LOOPBACK_ONLY, eventually


def environment(settings):
    return os.environ | {f"STREAM_RISK_{n.upper()}": str(v) for n, v in settings.items()}


class Service:
    def __init__(self, process, port, log, token):
        self.process, self.port, self._log, self._token = process, port, log, token

    @property
    def log(self):
        return self._log.read_text()

    @property
    def entries(self):
        """Fails unless every whole line is JSON."""
        return [json.loads(line) for line in self.log.split("\n")[:-1]]

    def status(self, route):
        """As a probe asks: with no token."""
        try:
            with self._open(route, {}) as response:
                return response.status
        except urllib.error.HTTPError as error:
            return error.code

    def wait_for(self, route, status):
        eventually(lambda: self.status(route) == status, timeout=120)

    def samples(self):
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        with self._open("/metrics", headers) as response:
            families = text_string_to_metric_families(response.read().decode())
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        return sum(
            sample.value
            for sample in self.samples()
            if sample.name == f"stream_risk_{name}" and labels.items() <= sample.labels.items()
        )

    def problems(self):
        with self._open("/status", {}) as response:
            return json.load(response)["problems"]

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def _open(self, route, headers):
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker exited with {self.process.returncode}:\n{self.log}")
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{route}", headers=headers)
        return LOOPBACK_ONLY.open(request, timeout=30)


@contextmanager
def worker(settings):
    port, quick = servers.free_port(), {"session_timeout": 6, "rebalance_timeout": 4}
    with tempfile.NamedTemporaryFile() as log:
        variables = environment(quick | settings | {"port": port})
        process = subprocess.Popen([*COMMAND, "worker"], env=variables, stdout=log, stderr=log)
        service = Service(process, port, Path(log.name), settings.get("read_token"))
        try:
            yield service
        finally:
            process.kill()
            process.wait()
            print(service.log)  # pytest shows it if the test fails
