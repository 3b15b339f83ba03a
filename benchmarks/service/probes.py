"""Ticks that cross a limit and trades that show in a result, and how long each took to show."""

import json
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np

from benchmarks.agreement import Results
from benchmarks.reference_load import CLOSE, PROBE_PRICE, Item, Load
from benchmarks.service.observer import Arrivals
from benchmarks.ticks import START, Spread, TickSource

# Each probe book breaches and clears once in this time, and each traded book trades once.
_CYCLE_SECONDS = 2.0
# Worth many times what ticks do to a book's net exposure, so a result shows how many it includes.
_SHARES = 2000


class ProbedTicks:
    """A stream in which some ticks lift a probe symbol, and others put it back a second later."""

    def __init__(
        self, load: Load, tape: TickSource, rate: int, seconds: float, spread: Spread
    ) -> None:
        count, self._probes = round(rate * seconds), load.probes
        self.ticks = ticks = tape.stream(count, rate, spread)
        self.due = np.arange(count) / rate
        # A random place in each slot keeps the probes out of step with any timer or batch.
        edges = np.linspace(0, count, 2 * round(seconds / _CYCLE_SECONDS * load.probes) + 1)
        places = tape.rng.integers(edges[:-1].astype(int), edges[1:].astype(int))
        self._lifts, drops = places[::2], places[1::2]
        turns = np.arange(len(drops))
        ticks.symbols[self._lifts], ticks.prices[self._lifts] = turns % load.probes, PROBE_PRICE
        ticks.symbols[drops], ticks.prices[drops] = (turns + load.probes // 2) % load.probes, CLOSE

    def alerted(self, alerts: Arrivals, started: float) -> np.ndarray:
        """Milliseconds from each lift's scheduled time to its breach; infinite if none came."""
        return self._latencies(
            [
                (arrived, int(alert["limit_id"][1:]), alert["as_of"])
                for arrived, value in alerts
                if (alert := json.loads(value))["state"] == "breach" and alert["kind"] == "limit"
            ],
            started,
        )

    def relayed(self, ticks: Arrivals, started: float) -> np.ndarray:
        return self._latencies(
            [
                (arrived, int(tick["symbol"][1:]), tick["time"])
                for arrived, value in ticks
                if (tick := json.loads(value)).get("price") == PROBE_PRICE
            ],
            started,
        )

    def _latencies(self, answers: list[tuple[float, int, str]], started: float) -> np.ndarray:
        """An answer belongs to its probe's last lift at or before the answer's event time."""
        latencies = np.full(len(self._lifts), np.inf)
        for arrived, probe, as_of in answers:
            micros = (datetime.fromisoformat(as_of) - START) // timedelta(microseconds=1)
            own = self._lifts[probe :: self._probes]
            before = int(np.searchsorted(self.ticks.micros[own], micros, side="right"))
            if probe < self._probes and before:
                turn = probe + (before - 1) * self._probes
                taken = 1000 * (arrived - started - self.due[self._lifts[turn]])
                latencies[turn] = min(latencies[turn], taken)
        return latencies


class ProbeTrades:
    """Equal purchases, by each of the last few books in turn. `name` makes their ids unique."""

    def __init__(self, load: Load, tape: TickSource, seconds: float, name: str) -> None:
        self.books = load.books[-load.probes :]
        symbols = [load.symbols[held.max()] for held in load.held[-load.probes :]]
        count = round(seconds / _CYCLE_SECONDS * load.probes)
        self.due = (np.arange(count) + tape.rng.random(count)) * seconds / max(count, 1)
        self.trades: list[Item] = [
            {"book": self.books[n % load.probes], "symbol": symbols[n % load.probes]}
            | {"change": _SHARES, "price": CLOSE, "trade_id": f"{name}-{n}"}
            for n in range(count)
        ]

    def reversals(self) -> list[Item]:
        return [t | {"change": -_SHARES, "trade_id": f"{t['trade_id']}r"} for t in self.trades]

    def shown(self, results: Arrivals, before: Results, started: float) -> np.ndarray:
        """Milliseconds from each trade's scheduled time to the first result that includes it."""
        arrivals: defaultdict[str, list[float]] = defaultdict(list)
        for arrived, value in results:
            result = json.loads(value)
            added = result["net_exposure"] - before[result["book"]]["net_exposure"]
            seen = arrivals[result["book"]]
            seen += [arrived] * (round(added / (_SHARES * CLOSE)) - len(seen))
        firsts = {book: iter(arrivals[book]) for book in self.books}
        arrived_at = np.array([next(firsts[trade["book"]], np.inf) for trade in self.trades])
        return 1000 * (arrived_at - started - self.due)
