"""A worker that kills itself at a chosen point, once a file names that point."""

import contextlib
import multiprocessing
import os
import signal
import sys
from functools import partial

from stream_risk.cli.main import main
from stream_risk.market.history import History
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.producer import Producer

POINTS = (
    "mid-close",
    "after-models",
    "after-checkpoints",
    "after-journal",
    "before-alerts",
    "after-alerts",
)


def lay(trap):
    def spring(point):
        with contextlib.suppress(FileNotFoundError):
            if trap.read_text() == point:
                trap.unlink()  # only one worker gets past this
                os.kill(os.getpid(), signal.SIGKILL)

    advance, write, send = History._advance, workarounds.write, Producer.send

    def trapped_advance(self):
        stale = advance(self)
        spring("mid-close")
        return stale

    async def trapped_write(table, items):
        items = list(items)
        await write(table, items)
        if items:
            spring(f"after-{table.name}")

    async def trapped_send(self, topic, *arguments, **options):
        kind = topic.removesuffix("-changelog").replace("-", ".").rpartition(".")[2]
        if kind == "alerts":
            spring("before-alerts")
        await send(self, topic, *arguments, **options)
        if kind in ("alerts", "journal", "checkpoints"):
            spring(f"after-{kind}")

    History._advance, workarounds.write, Producer.send = (
        trapped_advance,
        trapped_write,
        trapped_send,
    )


class Forked:
    """It stands in for a `Popen`. Most of a worker's start is imports, which a fork has done."""

    def __init__(self, trap, command, env):
        forks = multiprocessing.get_context("forkserver")
        forks.set_forkserver_preload(
            [__name__, "stream_risk.web.server", "stream_risk.cli.process"]
        )
        self._process = forks.Process(target=_run, args=(trap, command, env), daemon=True)
        self._process.start()
        self.pid, self.kill, self.terminate = (
            self._process.pid,
            self._process.kill,
            self._process.terminate,
        )
        self.send_signal = partial(os.kill, self.pid)

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.returncode


def _run(trap, command, env):
    os.environ.update(env)
    sys.argv = ["stream-risk", *command[command.index("worker") :]]
    lay(trap)
    main()
