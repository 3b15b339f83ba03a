"""Disk, memory and restart time of `up --data-dir` as ticks go by (Linux).

    python -m benchmarks.data_dir [--ticks 20000000] [--rate 100000]

`up` takes a tenth of the ticks, is killed with its children by SIGKILL, and is started again. It
then takes all the ticks in one run, and is killed and started once more. This exits with 1 if the
firm's value is ever not that of the last ticks.
"""

import argparse
import asyncio
import json
import math
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks.processes import cpu_seconds, megabytes
from tests import samples
from tests.cluster import eventually
from tests.local.installed import Up

SYMBOLS = [f"S{number:04}" for number in range(1000)]
BOOKS = {f"firm/b{number}": SYMBOLS[number::50] for number in range(50)}
_OPEN = datetime.fromisoformat(samples.at("09:31"))
_ROUNDS_A_RECORD, _STAMP = 5, b"T" * len("2024-03-06T09:31:00.000-05:00")
_TICKS_A_RECORD = _ROUNDS_A_RECORD * len(SYMBOLS)
_PRICES = 100 + np.random.default_rng(1).normal(0, 0.2, (16, len(SYMBOLS))).round(2)
_ROUNDS = [
    json.dumps(
        [
            {"symbol": s, "price": p, "time": _STAMP.decode()}
            for s, p in zip(SYMBOLS, row, strict=True)
        ],
        separators=(",", ":"),
    ).encode()[1:-1]
    for row in _PRICES.round(2).tolist()
]
_PROCESSES = {"broker": "disk.server", "Tansu": "tansu", "Valkey": "valkey", "recorder": "record"}


def _record(number: int) -> bytes:
    """Each round has a tick of every symbol, a tenth of a second after the round before."""
    rounds = range(number * _ROUNDS_A_RECORD, (number + 1) * _ROUNDS_A_RECORD)
    times = ((_OPEN + timedelta(seconds=n / 10)).isoformat(timespec="milliseconds") for n in rounds)
    own = (
        _ROUNDS[n % len(_ROUNDS)].replace(_STAMP, at.encode())
        for n, at in zip(rounds, times, strict=True)
    )
    return b"[%s]" % b",".join(own)


def _disk(path: Path) -> float:
    size = 0
    for file in path.rglob("*"):
        with suppress(FileNotFoundError):
            size += file.stat().st_size
    return size / 1e6


async def _send(up: Up, path: Path, records: range, rate: float) -> float:
    """Return the most that the folder held meanwhile, in MB."""
    started, most = time.monotonic(), 0.0
    async with AIOKafkaProducer(bootstrap_servers=up.broker) as producer:
        for count, number in enumerate(records):
            await asyncio.sleep(started + count * _TICKS_A_RECORD / rate - time.monotonic())
            await producer.send_and_wait("risk.ticks", _record(number))
            most = max(most, _disk(path)) if count % 10 == 0 else most
    return most


def _await_last_ticks(up: Up, records: int) -> None:
    value = 100 * _PRICES[(records * _ROUNDS_A_RECORD - 1) % len(_PRICES)].sum()
    last = _OPEN + timedelta(seconds=(records * _ROUNDS_A_RECORD - 1) / 10)

    def is_shown() -> bool:
        firm = up.result("firm")
        return datetime.fromisoformat(firm["as_of"]) == last and math.isclose(firm["value"], value)

    eventually(is_shown, 300)


def _load(up: Up) -> None:
    closes = samples.closes(samples.prices(SYMBOLS, days=300))
    up.send("closes", *(closes[at : at + 5000] for at in range(0, len(closes), 5000)))
    up.send("closes", {"end_of_day": samples.LAST_CLOSE})
    held = [{"book": b, "symbol": s, "quantity": 100} for b, own in BOOKS.items() for s in own]
    up.send("positions", held)
    eventually(lambda: up.result("firm")["value"] == 100 * 100 * len(SYMBOLS), 300)


def _take(up: Up, path: Path, sent: int, count: int, rate: float) -> int:
    """Send this many more records, report on the machine, and return how many have been sent."""
    most = asyncio.run(_send(up, path, range(sent, sent + count), rate))
    _await_last_ticks(up, sent + count)
    ids = {"up": up.process.pid} | {
        name: pid
        for name, word in _PROCESSES.items()
        for pid, command in up.children().items()
        if word in command
    }
    memory = ", ".join(f"{name} {megabytes(pid):.0f}" for name, pid in ids.items())
    ticks = (sent + count) * _TICKS_A_RECORD
    print(f"{ticks:>11,} ticks: disk at most {most:.0f} MB; memory {memory} MB", flush=True)
    return sent + count


def _restarted(path: Path, sent: int, cleanup: ExitStack) -> Up:
    started = time.monotonic()
    _await_last_ticks(up := cleanup.enter_context(Up(path)), sent)
    cpu = sum(map(cpu_seconds, [up.process.pid, *up.children()]))
    print(f"restart: {time.monotonic() - started:.1f} s, and {cpu:.1f} s of processor", flush=True)
    return up


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.data_dir", description=__doc__)
    parser.add_argument("--ticks", type=int, default=20_000_000)
    parser.add_argument("--rate", type=float, default=100_000, help="ticks a second, at most")
    given = parser.parse_args()
    records = max(given.ticks // _TICKS_A_RECORD, 10)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that `up` is stopped too
    with ExitStack() as cleanup:
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        _load(up := cleanup.enter_context(Up(path)))
        sent = _take(up, path, 0, records // 10, given.rate)
        up.kill()
        up = _restarted(path, sent, cleanup)
        for _ in range(4):
            sent = _take(up, path, sent, records // 4, given.rate)
        up.kill()
        _restarted(path, sent, cleanup)


if __name__ == "__main__":
    main()
