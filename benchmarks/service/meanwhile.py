"""Tick to alert while the worker has long work: questions, a slow model's alerts, new symbols."""

import json
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from benchmarks.agreement import WrongResult
from benchmarks.reference_load import CLOSE
from benchmarks.report import Row, Target
from benchmarks.service import latency
from benchmarks.service.runs import Extra, Run, through_worker
from benchmarks.service.stage import PATIENCE, Stage
from benchmarks.ticks import START
from tests import samples
from tests.cluster import LOOPBACK_ONLY

_SLOW_LIMIT = "L1000000"
_NEW_EVERY = 2


def meanwhile(stage: Stage) -> Iterator[Row]:
    rate, seconds = latency.busy_rate(stage), latency.SECONDS
    usual, run = latency.ours(stage, rate), partial(through_worker, stage, rate, seconds, "even")

    def row(work: str, found: Run, done: str) -> Row:
        name, noted = f"Tick to alert, p99, {work}", found._replace(note=f"{done} {found.note}")
        return latency.alert_row(name, noted, usual, Target("ratio", "at most", 2))

    fall = {
        "name": "fall",
        "shocks": {stage.load.symbols[-1]: {"percent": -10}},
        "predictive": True,
    }
    for path, body in (
        ("/explain", {"book": "firm", "by": ["book", "position"]}),
        ("/stress", {"scenarios": [fall]}),
    ):
        answers: list[bytes] = []
        found = run(meanwhile=partial(_asking, stage, path, body, answers))
        if not answers:
            raise WrongResult(f"{path} gave no answer")
        yield row(f"{path} for the firm", found, f"It was answered {len(answers)} times running.")

    limit = {"id": _SLOW_LIMIT, "book": "firm/desk0", "measure": "var", "model": "monte-carlo"}
    ending = Extra(seconds, "limits", [{"id": _SLOW_LIMIT, "delete": True}], lasts=False)
    found = run([Extra(0.0, "limits", [limit | {"limit": 1}], lasts=False), ending])
    raised = [alert for alert in stage.cluster.read("alerts") if alert["limit_id"] == _SLOW_LIMIT]
    if not any(alert["contributors"] for alert in raised):
        raise WrongResult("the `monte-carlo` limit raised no alert within the run")
    yield row("a `monte-carlo` alert for a desk", found, "Its figure is renewed meanwhile.")

    count = int(seconds / _NEW_EVERY)
    found = run([extra for number in range(count) for extra in _new_symbol(stage, number)])
    yield row("new symbols", found, f"{count} had a tick, then a holder, then all their closes.")


@contextmanager
def _asking(stage: Stage, path: str, body: object, answers: list[bytes]) -> Iterator[None]:
    """Ask again as soon as there is an answer."""
    address, stop = f"http://127.0.0.1:{stage.worker.port}{path}", threading.Event()
    request = urllib.request.Request(
        address, json.dumps(body).encode(), {"Content-Type": "application/json"}
    )

    def ask() -> None:
        while not stop.is_set():
            with LOOPBACK_ONLY.open(request, timeout=PATIENCE) as response:
                answers.append(response.read())

    (thread := threading.Thread(target=ask)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _new_symbol(stage: Stage, number: int) -> list[Extra]:
    load, symbol, due = stage.load, f"NEW{number}", float(number * _NEW_EVERY)
    closes = samples.closes(samples.prices([symbol], days=len(load.prices), seed=number))
    time = START + timedelta(microseconds=int(stage.tape.micros))
    held = {"book": load.books[len(load.books) // 2], "symbol": symbol, "quantity": 10}
    return [
        Extra(due + 0.1, "ticks", [{"symbol": symbol, "price": CLOSE, "time": time}]),
        Extra(due + 0.7, "positions", [held]),
        Extra(due + 1.3, "closes", closes),
    ]
