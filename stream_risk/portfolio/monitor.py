"""Judges the limits of the books that an engine owns, on every pass."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stream_risk.models.arrays import Floats
from stream_risk.portfolio.alert_log import AlertLog
from stream_risk.portfolio.alerts import Outbox
from stream_risk.portfolio.causes import cause
from stream_risk.portfolio.inspector import Inspector
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.limits import Figure, Limits
from stream_risk.portfolio.quality import Quality
from stream_risk.portfolio.reporter import SlowMeasures
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.watch import NOT_CALM, Watch, level_of, state_of, thresholds_passed
from stream_risk.portfolio.watches import Watches
from stream_risk.schema.limits import Alert

# Slow models are pending after every trade, and a lone bad print is held until the next tick.
# Neither is worth an alert unless it lasts this long.
_PENDING_SECONDS = 60.0
# A book can go this long unjudged between two owners, so a trade or an expiry this old is a cause.
HANDOVER_SECONDS = 30
_DAY_LOSS = Figure("day_loss")


class Moment(NamedTuple):
    """What one round of judging works from."""

    now: float
    inspector: Inspector
    slow: Mapping[int, SlowMeasures] | None
    """None offline, where slow models are computed at once and no delay is waited for."""
    loading: bool


class Monitor:
    """For one set of owned books. Each limit starts from its newest alert."""

    def __init__(
        self,
        limits: Limits,
        log: AlertLog,
        outbox: Outbox,
        ledger: Ledger,
        rollup: Rollup,
        trades_from: int,
    ) -> None:
        self._limits, self._log, self._outbox = limits, log, outbox
        self._ledger, self._rollup, self._owns = ledger, rollup, rollup.tree.owns
        self.watches = Watches(rollup.tree)
        self._unread = {*limits.by_id, *log.newest}
        self._timers: dict[str, float] = {}
        self.ended: dict[str, Floats] = {}
        """By book, the P&L in each instrument of a day that has just ended and is to be judged."""
        self._trades_from, self.loading = trades_from, False

    @property
    def wakes_at(self) -> float:
        """When time alone next calls for a judgement."""
        return min(self._timers.values(), default=math.inf)

    @property
    def limits_day_loss(self) -> bool:
        return bool(self.watches.of_figure(_DAY_LOSS))

    def day_loss_books(self) -> list[str]:
        return [watch.limit.book for watch in self.watches.of_figure(_DAY_LOSS)]

    def judge(self, moment: Moment) -> tuple[list[Alert], set[str]]:
        """The alerts to publish, and the books whose results should not wait."""
        watches, (alerts, books) = self.watches, self._take_changes(moment.now)
        alerts += self._judge_ended(moment)
        if moment.loading != self.loading:
            self.loading, watches.due = moment.loading, dict(watches.by_id)
        watches.due |= {k: watches.by_id[k] for k, at in self._timers.items() if at <= moment.now}
        for watch in watches.take_requalified():
            problems = moment.inspector.book_problems(watch.figure, self._rollup, watch.limit.book)
            if problems != watch.data_problems:
                watch.data_problems, watches.due[watch.limit.id] = problems, watch
        for watch, pending in watches.measure(moment.inspector, moment.slow):
            was = watch.level, bool(watch.problems), watch.amount
            self._doubt(watch, moment, pending)
            if alert := self._settle(watch, moment):
                alerts.append(alert)
            if was != (watch.level, bool(watch.problems), watch.amount):
                books.add(watch.limit.book)
        self._trades_from = self._ledger.serial
        return alerts, books

    def _take_changes(self, now: float) -> tuple[list[Alert], set[str]]:
        """Follow the limits topic, and any alert that another worker raised."""
        redefined = set(self._limits.take_changed())
        overruled = set(filter(self._outbox.reconcile, self._log.take_changed()))
        unread, self._unread = self._unread | overruled, set()
        alerts, books = [], set()
        for limit_id in sorted(unread | redefined):
            limit, last = self._limits.by_id.get(limit_id), self._outbox.last(limit_id)
            self._timers.pop(limit_id, None)
            if old := self.watches.pop(limit_id):
                books.add(old.limit.book)
            if old and limit and limit_id not in unread and old.has_the_terms_of(limit):
                self.watches.add(replace(old, limit=limit))
            elif limit and self._owns(limit.book):
                watch = Watch(limit, Figure.of(limit), limit.in_force(now))
                watch.level = level_of(last.state) if last else 0
                if (
                    last
                    and watch.level
                    and (last.book, last.measure) != (limit.book, limit.measure)
                ):
                    alerts.append(self._outbox.close(last, now))
                    watch.level = 0
                expired = limit.expires and 0 <= now - limit.expires.timestamp() < HANDOVER_SECONDS
                watch.redefined = limit_id in redefined or bool(expired)
                watch.trades_from = self._trades_from
                self.watches.add(watch)
                books.add(limit.book)
            elif not limit and last and last.state != "ok" and self._owns(last.book):
                alerts.append(self._outbox.close(last, now))
        return alerts, books

    def _judge_ended(self, moment: Moment) -> Iterator[Alert]:
        """A loss that came with the closes raises its state, which the new day then clears."""
        while self.ended:
            book, parts = self.ended.popitem()
            for watch in self.watches.of_book(book):
                value, level = -float(parts.sum()), watch.level
                reached = thresholds_passed(watch.limit, watch.amount, value)
                if watch.figure == _DAY_LOSS and reached > level and not moment.loading:
                    watch.value, watch.level = value, reached
                    self.watches.due[watch.limit.id] = watch
                    largest = moment.inspector.largest(np.arange(len(parts)), -parts)
                    yield self._alert(
                        watch, moment, kind="limit", cause="market", contributors=largest
                    )

    def _doubt(self, watch: Watch, moment: Moment, pending: bool) -> None:
        limit = watch.limit
        if watch.data_problems is None:
            watch.data_problems = moment.inspector.book_problems(
                watch.figure, self._rollup, limit.book
            )
        watch.problems = watch.data_problems
        if moment.loading:
            watch.problems = watch.problems | {"loading": []}
        if pending:
            watch.problems = watch.problems | {"pending": [limit.model]}
        if limit.expires and (amount := limit.in_force(moment.now)) != watch.amount:
            watch.amount, watch.redefined = amount, True

    def _settle(self, watch: Watch, moment: Moment) -> Alert | None:
        limit, now, patient = watch.limit, moment.now, moment.slow is not None
        if watch.calm is not NOT_CALM:
            watch.trades_from = self._trades_from
        watch.update(now, patient)
        last, alert = self._outbox.last(limit.id), None
        level, doubted = (level_of(last.state), bool(last.problems)) if last else (0, False)
        doubts_at = watch.doubted_since + _patience(watch.problems, moment) * patient
        if watch.level != level or (not watch.problems if doubted else doubts_at <= now):
            alert = self._raise(watch, level, moment)
            doubted = bool(watch.problems)
        rises_at = watch.rises_at()
        # While a change is held back, what may have caused it is kept too.
        if rises_at == math.inf and "pending" not in watch.problems and not watch.held_up():
            watch.redefined = False
            self.watches.set_calm(watch, watch.band())
        else:
            self.watches.set_calm(watch, NOT_CALM)
        timer = rises_at if doubted else min(rises_at, doubts_at)
        if limit.expires and watch.amount != limit.limit:
            timer = min(timer, limit.expires.timestamp())
        if timer < math.inf:
            self._timers[limit.id] = timer
        elif self._timers:
            self._timers.pop(limit.id, None)
        return alert

    def _raise(self, watch: Watch, level: int, moment: Moment) -> Alert:
        if watch.level == level:
            return self._alert(watch, moment, kind="data")
        inspector, rollup, rose = moment.inspector, self._rollup, watch.level > level
        why = cause(watch, rose, self._ledger, inspector, rollup)
        largest = inspector.contributors(watch.figure, rollup, watch.limit.book) if rose else []
        return self._alert(watch, moment, kind="limit", cause=why, contributors=largest)

    def _alert(self, watch: Watch, moment: Moment, **fields: Any) -> Alert:
        limit, market = watch.limit, moment.inspector.view.market
        return self._outbox.add(
            limit.id,
            self._limits.set_at[limit.id],
            state_of(watch.level, watch.problems),
            moment.now,
            book=limit.book,
            measure=limit.measure,
            value=watch.value,
            limit=watch.amount,
            as_of=market.timestamp(market.clock),
            problems=watch.problems,
            **fields,
        )


def _patience(problems: Quality, moment: Moment) -> float:
    delay = moment.inspector.view.market.settings.data_alert_delay
    return max(delay, _PENDING_SECONDS) if problems.keys() <= {"pending", "suspect"} else delay
