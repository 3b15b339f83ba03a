"""The tutorial's own commands, on the servers that `up` starts, print what the page shows."""

import os
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise

import pytest

from stream_risk.local.servers import free_port
from tests.cluster import COMMAND, eventually
from tests.docs.pages import ROOT, code_blocks

BLOCKS = code_blocks("docs/getting-started/tutorial.md")
PROGRAMS = {"stream-risk": shlex.join(COMMAND), "python": shlex.quote(sys.executable)}


def steps():
    """Each block of commands, with the output that the page shows below it."""
    for (language, commands), (following, output) in pairwise([*BLOCKS, ("", "")]):
        if language == "sh":
            yield commands.strip(), output if following == "text" else ""


def assert_shows(output, shown):
    """Every line is there, whatever the padding. `…` stands for figures that depend on timing."""
    printed = " ".join(output.split())
    for part in shown.replace("…", "\n").splitlines():
        assert " ".join(part.split()) in printed, output


class Terminal:
    """Runs commands as typed, but on free ports in place of the default ones."""

    def __init__(self, folder):
        self.broker_port, self.http_port = free_port(), free_port()
        clean = {name: v for name, v in os.environ.items() if not name.startswith("STREAM_RISK_")}
        own = {"STREAM_RISK_BROKER": f"127.0.0.1:{self.broker_port}", "PYTHONPATH": str(ROOT)}
        self._options = {"cwd": folder, "env": clean | own, "text": True, "stdout": subprocess.PIPE}

    def _script(self, commands):
        lines = [
            line.partition(" ")
            for line in commands.replace("8642", str(self.http_port)).split("\n")
        ]
        return "\n".join(f"{PROGRAMS.get(name, name)} {rest}" for name, _, rest in lines)

    def run(self, commands, shown):
        done = subprocess.run(["sh", "-ec", self._script(commands)], timeout=120, **self._options)
        # The tutorial's trade would break a limit, for which `pretrade` exits with 3.
        assert done.returncode == (3 if " pretrade " in commands else 0), commands
        assert_shows(done.stdout, shown)

    @contextmanager
    def running(self, command, until):
        """Leave a command running, once it has printed a line that starts with `until`."""
        with subprocess.Popen(shlex.split(self._script(command)), **self._options) as process:
            try:
                assert any(line.startswith(until) for line in process.stdout), command
                yield
            finally:
                process.terminate()


@pytest.mark.server
def test_the_tutorial_leads_from_two_files_to_a_breach(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    terminal = Terminal(tmp_path)
    with ExitStack() as stack:
        for commands, shown in steps():
            if commands.startswith("stream-risk up"):
                ports = f"--broker-port {terminal.broker_port} --redis-port {free_port()}"
                ports += " --port 8642"
                stack.enter_context(terminal.running(f"{commands} {ports}", until="Ready"))
            elif "alert_consumer" in commands:
                stack.enter_context(terminal.running(commands, until=shown))
            elif "--worker" in commands:
                # The worker may not have read what the step before sent.
                eventually(partial(terminal.run, commands, shown))
            else:
                terminal.run(commands, shown)
    assert "breach" in shown


def test_the_tutorial_shows_the_positions_file_as_it_is():
    assert ("csv", (ROOT / "examples/positions.csv").read_text()) in BLOCKS
