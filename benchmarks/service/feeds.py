"""Ticks as real feeds send them: with more fields, compressed, or in Avro."""

import io
import json
from collections.abc import Callable, Iterator
from statistics import median

import fastavro

from benchmarks.report import Row, Target
from benchmarks.service.stage import AVRO_TICK, SCHEMA_ID, Stage
from benchmarks.service.throughput import drain
from benchmarks.ticks import START, Ticks

_TICKS, _RUNS = 1_000_000, 3
_VENUES = ("XNYS", "XNAS", "ARCX", "BATS")


def _json(ticks: Ticks) -> list[bytes]:
    more = b',"size":%d,"venue":"%b","seq":%d,"conditions":[12,37],"odd_lot":false}'
    return [
        value[:-1] + more % (n % 997, _VENUES[n % 4].encode(), n)
        for n, value in enumerate(ticks.values())
    ]


def _avro(ticks: Ticks) -> list[bytes]:
    schema, start = fastavro.parse_schema(json.loads(AVRO_TICK)), round(START.timestamp() * 1e6)
    values = []
    for n, (symbol, price, micros) in enumerate(zip(*(c.tolist() for c in ticks), strict=True)):
        tick = {"symbol": f"S{symbol:05}", "price": price, "time": start + micros}
        tick |= {"size": n % 997, "venue": _VENUES[n % 4], "seq": n, "odd_lot": False}
        fastavro.schemaless_writer(written := io.BytesIO(), schema, tick)
        values.append(SCHEMA_ID.to_bytes(5) + written.getvalue())
    return values


_FORMS: dict[str, tuple[Callable[[Ticks], list[bytes]], str | None, float]] = {
    "uncompressed": (_json, None, 0),
    "lz4": (_json, "lz4", 0.8),
    "zstd": (_json, "zstd", 0.8),
    "snappy": (_json, "snappy", 0.8),
    "Avro": (_avro, None, 0.5),
}


def feeds(stage: Stage) -> Iterator[Row]:
    """The forms take turns, so that a busy spell of the host does not fall on one of them."""
    rates: dict[str, list[float]] = {name: [] for name in _FORMS}
    for _ in range(_RUNS):
        for name, (encode, codec, _) in _FORMS.items():
            ticks = stage.tape.stream(stage.load.count(_TICKS), 100_000, "even")
            rates[name].append(drain(stage, ticks, encode(ticks), codec)[0])
    plain = median(rates["uncompressed"])
    yield Row("Ticks with extra fields, uncompressed", plain, "/s", note=f"Medians of {_RUNS}.")
    for name, (_, _, least) in list(_FORMS.items())[1:]:
        target = Target("ratio", "at least", least)
        yield Row(f"Ticks with extra fields, {name}", median(rates[name]), "/s", plain, target)
