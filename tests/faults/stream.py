"""A seeded stream of trades, corrections, prices and limits, from several kinds of producer."""

import asyncio
import json
import threading
import zlib
from datetime import datetime, timedelta
from itertools import chain

import numpy as np
import pandas as pd
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from tests import samples

SYMBOLS = list("ABCDEF")
BOOKS = [f"firm/desk{n % 3}/book{n}" for n in range(12)]
LIMITED = ["firm", "firm/desk0", "firm/desk1", "firm/desk2", *BOOKS[:6]]
PARTITIONS = 3
ROUNDS_A_DAY = 20

_FIRST_DAY = "2012-01-03"
# The key of records whose order matters, and which therefore keep to one partition.
_PINNED = "pinned"


def rounds(seed):
    """Each round is a list of (topic, key, value). Every symbol ticks in every round."""
    rng = np.random.default_rng(seed)
    history = samples.prices(SYMBOLS, days=70, seed=seed, end="2012-01-02")
    yield [("closes", close["symbol"], close) for close in samples.closes(history)]
    marks, trades = dict.fromkeys(SYMBOLS, 100.0), []
    for day in pd.bdate_range(_FIRST_DAY, periods=3000).strftime("%Y-%m-%d"):
        for step in range(ROUNDS_A_DAY):
            opened = datetime.fromisoformat(samples.at("10:00", day))
            time = (opened + timedelta(minutes=step)).isoformat()
            marks = {s: round(p * np.exp(rng.normal(0, 0.002)), 4) for s, p in marks.items()}
            batch = [
                ("ticks", s, {"symbol": s, "price": p, "time": time}) for s, p in marks.items()
            ]
            for _ in range(3):
                book, symbol = str(rng.choice(BOOKS)), str(rng.choice(SYMBOLS))
                trade = {"book": book, "symbol": symbol, "change": int(rng.integers(-50, 51))}
                trade |= {"price": marks[symbol] + 0.01, "time": time}
                if rng.random() < 0.3:
                    side = "SELL" if trade["change"] < 0 else "BUY"
                    trade |= {"change": abs(trade["change"]), "side": side}
                if rng.random() < 0.5:  # the others are kept from doubling by offsets alone
                    trades.append(trade := trade | {"trade_id": f"T{len(trades)}"})
                batch.append(("positions", book, trade))
            if trades and rng.random() < 0.3:
                batch.append(
                    ("positions", None, trades[-int(rng.integers(min(len(trades), 200))) - 1])
                )
            batch += [("positions", None, one) for one in _corrections(rng, trades, opened, step)]
            batch += [("positions", _PINNED, one) for one in _roaming(day, step, time)]
            if rng.random() < 0.5:
                batch.append(("limits", None, _limit(rng)))
            yield batch
        closes = [{"symbol": s, "date": day, "price": p} for s, p in marks.items()]
        wrong = closes[0] | {"price": closes[0]["price"] * 1.01}
        order = [wrong, *(closes[n] for n in rng.permutation(len(closes))), closes[1]]
        yield [("closes", close["symbol"], close) for close in order]


def _corrections(rng, trades, opened, step):
    """They have no key, so they may overtake the trades that they correct."""
    if trades and rng.random() < 0.4:
        place = -int(rng.integers(min(len(trades), 40))) - 1
        trade = trades[place]
        if rng.random() < 0.5:
            yield {"book": trade["book"], "trade_id": trade["trade_id"], "cancel": True}
        else:
            terms = {"change": int(rng.integers(1, 50)), "symbol": str(rng.choice(SYMBOLS))}
            trades[place] = trade | terms | {"revision": trade.get("revision", 1) + 1}
            yield trades[place]
    if rng.random() < 0.15:
        held = {str(s): int(rng.integers(-200, 200)) for s in rng.choice(SYMBOLS, 3)}
        time = (opened + timedelta(minutes=step - 5)).isoformat()
        yield {"book": str(rng.choice(BOOKS)), "holdings": held, "time": time}


def _roaming(day, step, time):
    """Each day one book opens and moves to another desk, where its trade is cancelled."""
    if day >= "2013":  # former books are remembered, which the soak test would take for a leak
        return
    old, new = (f"firm/desk{desk}/roaming {day}" for desk in (0, 1))
    if step == 2:
        yield {"book": old, "symbol": "A", "change": 9, "price": 100, "time": time, "trade_id": "R"}
        yield {"book": old, "move_to": new}
    elif step == 15:
        yield {"book": new, "trade_id": "R", "cancel": True}
        yield {"book": new, "delete": True}


def _limit(rng):
    book, measure = str(rng.choice(LIMITED)), str(rng.choice(["var", "gross_exposure"]))
    if rng.random() < 0.05:
        return {"id": f"{measure} {book}", "delete": True}
    size = (1e3 if measure == "var" else 1e5) * np.exp(rng.normal(0, 1.5))
    return {"id": f"{measure} {book}", "book": book, "measure": measure, "limit": round(size) + 1}


class Feed:
    """Sends rounds from a thread until it is told to hold. The topics are the record of what went.

    Ticks and trades go by murmur2, by CRC-32, with no key, or in a transaction that follows an
    aborted one. Closes keep one partitioner, since a correction must follow what it corrects.
    """

    def __init__(self, broker, prefix, seed, pause):
        self._broker, self._prefix, self._pause = broker, prefix, pause
        self._rounds, self._rng = rounds(seed), np.random.default_rng(seed + 1)
        self.ways = ["murmur2", "crc", "keyless", "transaction"]
        self.sent = self.aborted = 0
        self._unconfirmed = []
        self._thread, self._holding = None, threading.Event()

    def start(self):
        self._holding.clear()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._thread.start()

    def hold(self):
        """Stop after a round of ticks in the middle of a day."""
        self._holding.set()
        self._thread.join(120)
        assert not self._thread.is_alive(), "the feed did not stop"

    async def _run(self):
        while True:
            try:
                return await self._produce()
            except (KafkaError, OSError):  # a broker is gone, so the round is sent again
                await asyncio.sleep(0.5)

    async def _produce(self):
        # A write waits out any fault, since aiokafka's producer is of no use once one has expired.
        servers = {"bootstrap_servers": self._broker, "request_timeout_ms": 600_000}
        async with (
            AIOKafkaProducer(**servers, enable_idempotence=True) as plain,
            AIOKafkaProducer(**servers, transactional_id=f"{self._prefix}-feed") as transactional,
        ):
            for batch in chain(self._unconfirmed, self._rounds):
                self._unconfirmed = [batch]
                way = self._rng.choice(self.ways)
                if way != "transaction":
                    await self._send(plain, batch, way)
                else:
                    await transactional.begin_transaction()
                    await self._send(transactional, [_spoilt(*item) for item in batch], "murmur2")
                    await transactional.abort_transaction()
                    self.aborted += 1
                    async with transactional.transaction():
                        await self._send(transactional, batch, "murmur2")
                self.sent, self._unconfirmed = self.sent + 1, []
                if self._holding.is_set() and batch[0][0] == "ticks":
                    return
                await asyncio.sleep(self._pause)

    async def _send(self, producer, batch, way):
        sent = []
        for topic, key, value in batch:
            place = {"key": key and key.encode()}
            if key == _PINNED:
                place = {"partition": 0}
            elif topic in ("ticks", "positions") and way == "keyless":
                place = {}
            elif topic in ("ticks", "positions") and way == "crc":
                place["partition"] = zlib.crc32(place["key"] or b"") % PARTITIONS
            name = f"{self._prefix}.{topic}"
            sent.append(await producer.send(name, json.dumps(value).encode(), **place))
        await asyncio.gather(*sent)


def _spoilt(topic, key, value):
    """What would show in the results if an aborted record were read."""
    changes = {field: value[field] * 1.02 + 1 for field in ("price", "change") if field in value}
    return topic, key, value | changes
