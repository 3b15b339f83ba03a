"""The engine's input state as named parts. All else is derived from these on a restart.

Parts are JSON, apart from these, which are little-endian: a day's closes (doubles by symbol number,
NaN for none), ticks (the clock, then `RecentTicks.stored`) and trade ids (64-bit digests).
"""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import msgspec
import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from stream_risk.engine.backtest_log import Stored
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats
from stream_risk.limits.alerts import AlertLog
from stream_risk.limits.limits import Limits
from stream_risk.market.session import NO_DAY
from stream_risk.portfolio.holding import Fill, Holding, Lot
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.decoding import SCENARIOS
from stream_risk.schema.limits import Acknowledged, Alert, Limit
from stream_risk.schema.outcomes import DayTested

_BUCKETS = 256
_CLOCK = struct.Struct("<d")
_BACKTESTS: TypeAdapter[tuple[DayTested | None, Stored]] = TypeAdapter(
    tuple[DayTested | None, Stored]
)
_HOLDINGS = msgspec.json.Decoder(list[tuple[int, str, list[Lot], tuple[Fill, ...], float | None]])
_LIMITS = TypeAdapter(list[tuple[Limit, float]])
_ALERTS = TypeAdapter(tuple[list[Alert], list[Alert], list[Alert], dict[str, Acknowledged]])

Encode = Callable[[], bytes]
Part = tuple[str, object, Callable[[], Encode]]
"""A name, a token that differs whenever the content may, and a function that captures the content.

Capturing is quick. What it returns does the encoding, and may run after the state has changed.
"""


def parts(engine: Engine, model_input: object, tick_input: object) -> Iterator[Part]:
    """The last two arguments must differ whenever input for the model, or ticks, have come."""
    market, ledger, limits, tests = engine.market, engine.ledger, engine.limits, engine.backtests
    universe, closes = market.universe, market.closes
    yield "symbols", len(universe), lambda: partial(to_json, [*universe.symbols])
    yield "instruments", model_input, lambda: partial(to_json, [*universe.declared.values()])
    yield "scenarios", model_input, lambda: partial(to_json, [*engine.scenarios.values()])
    yield "closes", model_input, partial(_closes, engine)
    for day, row in closes.rows.items():
        yield f"closes/{day}", closes.revisions[day], partial(_day, row, len(universe))
    yield "ticks", tick_input, partial(_ticks, engine)
    yield "limits", limits.revision, partial(_limits, limits)
    yield "alerts", engine.alerts.revision, partial(_alerts, engine.alerts)
    yield (
        "backtests",
        tests.revision,
        lambda: partial(_BACKTESTS.dump_json, (tests.tested, tests.stored())),
    )
    yield "books", len(ledger.books), lambda: partial(to_json, dict(ledger.first_days))
    buckets: dict[int, list[int]] = {}
    for number in ledger.revisions:
        buckets.setdefault(number % _BUCKETS, []).append(number)
    for bucket, numbers in buckets.items():
        revision = sum(ledger.revisions[number] for number in numbers)
        yield f"holdings/{bucket}", revision, partial(_holdings, engine, numbers)
    for number, digests in ledger.trade_ids.segments.items():
        yield f"trade-ids/{number}", len(digests), partial(_digests, digests)


def restore(engine: Engine, stored: Mapping[str, bytes]) -> bool:
    """Fill a new engine. False if it keeps more days of closes than were stored."""
    market, ledger, closes = engine.market, engine.ledger, engine.market.closes
    for symbol in from_json(stored["symbols"]):
        market.universe.number(symbol)
    for terms in from_json(stored["instruments"]):
        market.universe.declare(INSTRUMENTS.parse(terms, "a stored instrument"))
    for scenario in from_json(stored["scenarios"]):
        engine.save(SCENARIOS.parse(scenario, "a stored scenario"))
    head = from_json(stored["closes"])
    closes.ended, market.universe.refused = head["ended"], set(head["refused"])
    market.marks.early = {number: (day, sent) for number, day, sent in head["early"]}
    closes.anchors = {number: (day, price) for number, day, price in head["anchors"]}
    closes.latest = {number: (day, price) for number, day, price in head["latest"]}
    closes.newest = max((day for day, _ in closes.latest.values()), default=NO_DAY)
    for day, value in _numbered(stored, "closes/"):
        closes.restore(day, np.frombuffer(value, "<f8").astype(float))
    (market.tick_clock,) = _CLOCK.unpack_from(stored["ticks"])
    market.marks.recent.restore(stored["ticks"][_CLOCK.size :])
    ledger.first_days = from_json(stored["books"])
    for book in ledger.first_days:
        ledger.add_book(book)
    for _, value in _numbered(stored, "holdings/"):
        for number, book, lots, fills, time in _HOLDINGS.decode(value):
            ledger.put(book, number, Holding.of(lots, fills, time))
    for number, value in _numbered(stored, "trade-ids/"):
        ledger.trade_ids.restore(number, np.frombuffer(value, "<u8").tolist())
    for limit, sent in _LIMITS.validate_json(stored["limits"]):
        engine.limits.put(limit, sent)
    engine.limits.take_changed()
    log = engine.alerts
    newest, opening, recent, log.acknowledged = _ALERTS.validate_json(stored["alerts"])
    log.newest, log.opening = ({a.limit_id: a for a in alerts} for alerts in (newest, opening))
    log.recent.extend(recent)
    engine.backtests.tested, outcomes = _BACKTESTS.validate_json(stored["backtests"])
    engine.backtests.restore(outcomes)
    return not closes.anchors or closes.keep <= head["keep"]


def _numbered(stored: Mapping[str, bytes], prefix: str) -> list[tuple[int, bytes]]:
    return sorted((int(name[len(prefix) :]), v) for name, v in stored.items() if prefix in name)


def _closes(engine: Engine) -> Encode:
    closes = engine.market.closes
    head = {
        "keep": closes.keep,
        "ended": closes.ended,
        "refused": sorted(engine.market.universe.refused),
        "early": [(number, *sent) for number, sent in engine.market.marks.early.items()],
        "anchors": [(number, *close) for number, close in closes.anchors.items()],
        "latest": [(number, *close) for number, close in closes.latest.items()],
    }
    return partial(to_json, head)


def _limits(limits: Limits) -> Encode:
    return partial(_LIMITS.dump_json, [(one, limits.set_at[k]) for k, one in limits.by_id.items()])


def _alerts(log: AlertLog) -> Encode:
    alerts = [*log.newest.values()], [*log.opening.values()], [*log.recent]
    return partial(_ALERTS.dump_json, (*alerts, dict(log.acknowledged)))


def _day(row: Floats, symbols: int) -> Encode:
    """No copy is taken: a later close that gets in does no harm when it is read again."""
    known = row[:symbols]
    return lambda: known[: np.flatnonzero(~np.isnan(known))[-1] + 1].astype("<f8").tobytes()


def _ticks(engine: Engine) -> Encode:
    market = engine.market
    return partial(bytes, _CLOCK.pack(market.tick_clock) + market.marks.recent.stored())


def _holdings(engine: Engine, numbers: list[int]) -> Encode:
    held = {number: dict(engine.ledger.holdings[number]) for number in numbers}
    return lambda: msgspec.json.encode(
        [
            (number, book, one.lots, one.fills, one.newest)
            for number, own in held.items()
            for book, one in own.items()
        ]
    )


def _digests(digests: Sequence[int]) -> Encode:
    return partial(bytes, np.asarray(digests, "<u8").tobytes())
