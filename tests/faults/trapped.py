"""A worker that kills itself at a chosen point, once a file names that point.

Usage: python -m tests.faults.trapped TRAP_FILE worker ...
"""

import contextlib
import os
import signal
import sys
from pathlib import Path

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
        kind = topic.replace("-", ".").rpartition(".")[2]
        if kind == "alerts":
            spring("before-alerts")
        await send(self, topic, *arguments, **options)
        if kind in ("alerts", "journal"):
            spring(f"after-{kind}")

    History._advance, workarounds.write, Producer.send = (
        trapped_advance,
        trapped_write,
        trapped_send,
    )


if __name__ == "__main__":
    lay(Path(sys.argv.pop(1)))
    main()
