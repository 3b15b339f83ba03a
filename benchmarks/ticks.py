"""Ticks as arrays, and their JSON."""

from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from benchmarks.reference_load import CLOSE, Item, Load
from tests import samples

Spread = Literal["even", "skewed"]
SPREADS: tuple[Spread, ...] = ("even", "skewed")

START = datetime.fromisoformat(samples.at("10:00")).astimezone(UTC)
ELAPSED = 30 / 390
"""The share of the session that is gone at `START`."""

_ZIPF = 1.2
# A mark is decided by its symbol's newest ticks, and by no more than this many.
_DECISIVE = 8
_TEMPLATE = b'{"symbol":"S#####","price":###.####,"time":"%b##:##:##.######Z"}'


class Ticks(NamedTuple):
    symbols: np.ndarray
    prices: np.ndarray
    micros: np.ndarray
    """Event time since `START`."""

    def keys(self) -> list[bytes]:
        return _filled(b"S#####", [(self.symbols, 5)])

    def values(self) -> list[bytes]:
        seconds, micros = np.divmod(self.micros, 1_000_000)
        seconds = seconds + START.hour * 3600 + START.minute * 60
        clock = [(seconds // 3600, 2), (seconds // 60 % 60, 2), (seconds % 60, 2), (micros, 6)]
        price = np.rint(self.prices * 10_000).astype(np.int64)
        template = _TEMPLATE % f"{START:%Y-%m-%dT}".encode()
        return _filled(template, [(self.symbols, 5), (price, 7), *clock], template.index(b":#") + 1)

    def decisive(self, load: Load) -> list[Item]:
        """As records, without those that can no longer bear on a mark."""
        order = np.argsort(self.symbols, kind="stable")
        grouped = self.symbols[order]
        later = np.searchsorted(grouped, grouped, side="right") - np.arange(len(order))
        kept = np.sort(order[later <= _DECISIVE])
        return [
            {"symbol": load.symbols[s], "price": price, "time": START + timedelta(microseconds=at)}
            for s, price, at in zip(*(column[kept].tolist() for column in self), strict=True)
        ]


class TickSource:
    """Makes seeded ticks whose event time only moves on."""

    def __init__(self, load: Load) -> None:
        self._load, self.micros, self.rng = load, 0, np.random.default_rng(2)

    def of(self, symbols: np.ndarray, rate: float = 1e6) -> Ticks:
        """A tick for each of `symbols`, at `rate` a second. A probe symbol is put at its close."""
        micros = self.micros + np.rint(np.arange(len(symbols)) * 1e6 / rate).astype(np.int64)
        self.micros = int(micros[-1]) + 1
        prices = self.rng.normal(CLOSE, 0.3, len(symbols)).round(4)
        return Ticks(symbols, np.where(symbols < self._load.probes, CLOSE, prices), micros)

    def sweep(self) -> Ticks:
        """One tick for every symbol, so that no mark is stale."""
        return self.of(np.arange(len(self._load.symbols)))

    def stream(self, count: int, rate: float, spread: Spread) -> Ticks:
        """Over all but the probe symbols. Skewed ticks follow Zipf's law."""
        symbols = np.arange(self._load.probes, len(self._load.symbols))
        weights = np.arange(1.0, len(symbols) + 1) ** (-_ZIPF if spread == "skewed" else 0)
        return self.of(self.rng.choice(symbols, count, p=weights / weights.sum()), rate)


def _filled(
    template: bytes, fields: list[tuple[np.ndarray, int]], padded: int | None = None
) -> list[bytes]:
    """The template once per row, with each field's digits in place of its `#` signs.

    JSON allows no leading zero, so one in the column `padded` becomes a space.
    """
    row = np.frombuffer(template, np.uint8)
    text, places = np.tile(row, (len(fields[0][0]), 1)), iter(np.flatnonzero(row == ord("#")))
    for numbers, width in fields:
        for power in reversed(range(width)):
            text[:, next(places)] = numbers // 10**power % 10 + ord("0")
    if padded is not None:
        text[text[:, padded] == ord("0"), padded] = ord(" ")
    return text.view(f"S{len(template)}").ravel().tolist()
