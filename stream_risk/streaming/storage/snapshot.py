"""The engine's input state, as the named parts of a checkpoint. A restart derives all else.

Each `StatePart` saves and restores what some input topic has put into the engine, and that topic's
row in `ingest.inputs` lists it. The names and the contents are stored format.

Parts are JSON, apart from these, which are little-endian: a day's closes (doubles by symbol number,
NaN for none), the stamps of the models table (64-bit integers by symbol number),
 and ticks (the clock, then `RecentTicks.stored`). The ledger's are in `ledger_part`.
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import msgspec
import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from stream_risk.engine.backtest_log import Stored
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats
from stream_risk.limits.limits import Waiting
from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.terms.universe import Universe
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.pricing.own.past_marks import Pin
from stream_risk.pricing.own.prices import own_prices_of
from stream_risk.schema.decoding import SCENARIOS
from stream_risk.schema.limits import Acknowledged, Alert, Limit
from stream_risk.schema.outputs.outcomes import DayTested

_CLOCK = struct.Struct("<d")
_BACKTESTS = TypeAdapter[tuple[DayTested | None, Stored]](tuple[DayTested | None, Stored])
_PINS = msgspec.json.Decoder(dict[int, tuple[float, dict[int, Pin]]])
_LIMITS = TypeAdapter(list[tuple[Limit, float]])
_WAITING = TypeAdapter(list[Waiting])
_UNSIGNED = TypeAdapter(list[Alert])
_ALERTS = TypeAdapter(tuple[list[Alert], list[Alert], list[Alert], dict[str, Acknowledged]])

Encode = Callable[[], bytes]
Part = tuple[str, object, Callable[[], Encode]]
"""A name, a token that differs whenever the content may, and a function that captures the content.

Capturing is quick. What it returns does the encoding, and may run after the state has changed.
"""


class StatePart(ABC):
    """A new one must allow for its names being absent, as they are from an older checkpoint."""

    @abstractmethod
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        """Yield its parts. `offsets` differs whenever a topic that lists it has had input."""

    @abstractmethod
    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        """Put its parts, which `stored` holds by name, into a new engine."""

    def is_whole(self, engine: Engine, stored: Mapping[str, bytes]) -> bool:
        """Whether what was restored is enough. If it is not, its topics are read from the start."""
        return True


class InstrumentsPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        universe = engine.market.universe
        yield "symbols", (len(universe), offsets), lambda: partial(to_json, [*universe.symbols])
        yield "renames", offsets, partial(_renames, universe)
        resized = sorted(engine.market.declarations.resized.items())
        yield "resized", resized, lambda: partial(to_json, resized)
        yield "instruments", offsets, lambda: partial(to_json, [*universe.declared.values()])

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        """This must come first, because the other parts refer to symbols by their numbers."""
        universe = engine.market.universe
        universe.symbols += from_json(stored["symbols"])
        universe.numbers |= {symbol: number for number, symbol in enumerate(universe.symbols)}
        former, joined = from_json(stored.get("renames", b"[[], []]"))
        for name, number, terms in former:
            universe.numbers[name] = universe.numbers[universe.symbols[number]] = number
            universe.former[name] = terms and INSTRUMENTS.parse(terms, "a stored instrument")
        universe.joined = dict(joined)
        engine.market.declarations.resized = dict(from_json(stored.get("resized", b"[]")))
        for terms in from_json(stored["instruments"]):
            engine.market.universe.declare(INSTRUMENTS.parse(terms, "a stored instrument"))


class ClosesPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        market, closes = engine.market, engine.market.closes
        refused, early = sorted(market.universe.refused), market.marks.early

        def head() -> Encode:
            by_symbol = {"early": early, "anchors": closes.anchors, "latest": closes.latest}
            rows = {key: [(n, *pair) for n, pair in own.items()] for key, own in by_symbol.items()}
            kept = {"keep": closes.keep, "ended": closes.ended, "refused": refused}
            kept["ended_everywhere"] = closes.ended_everywhere
            return partial(to_json, kept | rows)

        yield "closes", (offsets, refused), head
        market.refresh()  # so that the stamps name the model states of these very closes
        changes = market.history.changes
        yield "stamps", changes.last_stamp, lambda: changes.stamps.astype("<i8").tobytes
        for day, row in closes.rows.items():
            yield f"closes/{day}", closes.revisions[day], partial(_day, row, len(market.universe))

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        market, closes, head = engine.market, engine.market.closes, from_json(stored["closes"])
        closes.ended, market.universe.refused = head["ended"], set(head["refused"])
        closes.ended_everywhere = head.get("ended_everywhere", closes.ended)
        market.marks.early = {number: (day, sent) for number, day, sent in head["early"]}
        closes.anchors = {number: (day, price) for number, day, price in head["anchors"]}
        closes.latest = {number: (day, price) for number, day, price in head["latest"]}
        closes.newest = max((day for day, _ in closes.latest.values()), default=NO_DAY)
        for day, value in numbered(stored, "closes/"):
            closes.restore(day, np.frombuffer(value, "<f8").astype(float))
        market.history.changes.stamps = np.frombuffer(stored.get("stamps", b""), "<i8").astype(int)

    def is_whole(self, engine: Engine, stored: Mapping[str, bytes]) -> bool:
        """It is not if the engine now keeps more days of closes than were stored."""
        closes = engine.market.closes
        return not closes.anchors or closes.keep <= from_json(stored["closes"])["keep"]


class ScenariosPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        yield "scenarios", offsets, lambda: partial(to_json, [*engine.scenarios.values()])

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        for scenario in from_json(stored["scenarios"]):
            engine.save(SCENARIOS.parse(scenario, "a stored scenario"))


class BacktestsPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        log, encode = engine.backtests, _BACKTESTS.dump_json
        yield "backtests", log.revision, lambda: partial(encode, (log.tested, log.stored()))

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        engine.backtests.tested, outcomes = _BACKTESTS.validate_json(stored["backtests"])
        engine.backtests.restore(outcomes)


class TicksPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        clock, recent = _CLOCK.pack(engine.market.tick_clock), engine.market.marks.recent
        yield "ticks", offsets, lambda: partial(bytes, clock + recent.stored())
        if engine.market.universe.implied:
            engine.market.refresh()  # which pins whatever the newest ticks need
            pins = own_prices_of(engine.market).past.pins
            yield "pins", offsets, lambda: partial(bytes, msgspec.json.encode(pins))

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        (engine.market.tick_clock,) = _CLOCK.unpack_from(stored["ticks"])
        engine.market.marks.recent.restore(stored["ticks"][_CLOCK.size :])
        own_prices_of(engine.market).past.pins = _PINS.decode(stored.get("pins", b"{}"))


class LimitsPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        limits = engine.limits
        rows = ((limit, limits.set_at[key]) for key, limit in limits.by_id.items())
        yield "limits", limits.revision, lambda: partial(_LIMITS.dump_json, list(rows))
        waiting = limits.waiting.values()
        yield "waiting", limits.revision, lambda: partial(_WAITING.dump_json, list(waiting))

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        for limit, sent in _LIMITS.validate_json(stored["limits"]):
            engine.limits.put(limit, sent)
        engine.limits.take_changed()
        waiting = _WAITING.validate_json(stored.get("waiting", b"[]"))
        engine.limits.waiting = {each.request.proposed.id: each for each in waiting}


class AlertsPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        log = engine.alerts
        rows = [*log.newest.values()], [*log.opening.values()], [*log.recent], {**log.acknowledged}
        yield "alerts", log.revision, lambda: partial(_ALERTS.dump_json, rows)
        unsigned = [*log.unsigned.values()]
        yield "unsigned", log.revision, lambda: partial(_UNSIGNED.dump_json, unsigned)

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        log = engine.alerts
        newest, opening, recent, log.acknowledged = _ALERTS.validate_json(stored["alerts"])
        log.newest, log.opening = ({a.limit_id: a for a in alerts} for alerts in (newest, opening))
        log.recent.extend(recent)
        if "unsigned" in stored:
            log.unsigned = {a.id: a for a in _UNSIGNED.validate_json(stored["unsigned"])}
        else:  # format 1, which kept only these
            for alert in sorted((*opening, *recent), key=lambda alert: alert.time):
                log.await_sign_off(alert)


def numbered(stored: Mapping[str, bytes], prefix: str) -> Iterator[tuple[int, bytes]]:
    """Yield the parts whose names are `prefix` and a number, in order, and one at a time."""
    for number in sorted(int(name[len(prefix) :]) for name in stored if name.startswith(prefix)):
        yield number, stored[f"{prefix}{number}"]


def _renames(universe: Universe) -> Encode:
    former = [(name, universe.numbers[name], terms) for name, terms in universe.former.items()]
    return partial(to_json, [former, list(universe.joined.items())])


def _day(row: Floats, symbols: int) -> Encode:
    """No copy is taken: a later close that gets in does no harm when it is read again."""
    known = row[:symbols]
    return lambda: known[: np.flatnonzero(~np.isnan(known))[-1] + 1].astype("<f8").tobytes()
