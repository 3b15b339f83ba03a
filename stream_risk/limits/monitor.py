"""Judges the limits of the books that an engine owns, on every pass."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.limits.alerts import AlertLog, Outbox
from stream_risk.limits.limits import Limits
from stream_risk.limits.tracker import NOT_CALM, LimitTracker, level_of, state_of, thresholds_passed
from stream_risk.limits.trackers import LimitTrackers
from stream_risk.measures.inspector import Inspector
from stream_risk.measures.measure import Trades
from stream_risk.measures.plans import MeasureKey, SlowMeasures
from stream_risk.measures.quality import Quality
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.limits import Alert, Cause

# Slow models are pending after every trade, and a lone bad print is held until the next tick.
# Neither is worth an alert unless it lasts this long.
_PENDING_SECONDS = 60.0
# A book can go this long unjudged between two owners, so a trade or an expiry this old is a cause.
HANDOVER_SECONDS = 30
_DAY_LOSS = MeasureKey("day_loss")


class Moment(NamedTuple):
    """What one round of judging works from."""

    now: float
    inspector: Inspector
    slow: Mapping[int, SlowMeasures] | None
    """None offline, where slow models are computed at once and no delay is waited for."""
    loading: bool
    asks: bool = False
    """Whether the caller will `take_answers`, for which the alerts of slow models then wait."""


Answers = dict[int, dict[str, Any]]
"""By the serial of an alert that waits, its cause and contributors."""


class _Waiting(NamedTuple):
    """An alert that lacks only its reasons. Its limit is not judged meanwhile."""

    serial: int
    tracker: LimitTracker
    """A copy as of the change."""
    rose: bool
    raised: Callable[..., Alert]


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
        self.trackers = LimitTrackers(rollup.tree)
        self._unread = {*limits.by_id, *log.newest}
        self._timers: dict[str, float] = {}
        self.ended: dict[str, Floats] = {}
        """By book, the P&L in each instrument of a day that has just ended and is to be judged."""
        self._trades_from, self.loading = trades_from, False
        self._day: int | None = None
        self._waiting: dict[str, _Waiting] = {}
        self._answers: Answers = {}
        self._serials = count()

    @property
    def wakes_at(self) -> float:
        """When time alone next calls for a judgement."""
        return min(self._timers.values(), default=math.inf)

    @property
    def limits_day_loss(self) -> bool:
        return bool(self.trackers.of_figure(_DAY_LOSS))

    @property
    def holds_alerts(self) -> bool:
        return bool(self._waiting)

    def reasons(self, inspector: Inspector) -> Answers:
        """Work out those of the alerts that wait. This takes as long as their models do."""
        return {
            one.serial: self._reasons(one.tracker, one.rose, inspector)
            for one in self._waiting.values()
        }

    def take_answers(self, answers: Answers) -> None:
        """The next judgement raises their alerts."""
        self._answers = answers

    def day_loss_books(self) -> list[str]:
        return [tracker.limit.book for tracker in self.trackers.of_figure(_DAY_LOSS)]

    def judge(self, moment: Moment) -> tuple[list[Alert], set[str]]:
        """The alerts to publish, and the books whose results should not wait."""
        trackers, (alerts, books) = self.trackers, self._take_changes(moment)
        alerts += self._judge_ended(moment)
        self._begin_day(moment.inspector.priced.market.history.day)
        if moment.loading != self.loading:
            self.loading, trackers.due = moment.loading, dict(trackers.by_id)
        trackers.due |= {k: trackers.by_id[k] for k, at in self._timers.items() if at <= moment.now}
        for tracker in trackers.take_requalified():
            problems = moment.inspector.book_problems(
                tracker.figure, self._rollup, tracker.limit.book
            )
            if problems != tracker.data_problems:
                tracker.data_problems, trackers.due[tracker.limit.id] = problems, tracker
        for tracker, pending in trackers.measure(moment.inspector, moment.slow, moment.now):
            if tracker.limit.id in self._waiting:
                continue
            was = tracker.level, bool(tracker.problems), tracker.amount
            self._note_problems(tracker, moment, pending)
            if alert := self._settle(tracker, moment):
                alerts.append(alert)
            if was != (tracker.level, bool(tracker.problems), tracker.amount):
                books.add(tracker.limit.book)
        self._trades_from = self._ledger.serial
        return alerts, books

    def _take_changes(self, moment: Moment) -> tuple[list[Alert], set[str]]:
        """Follow the limits topic, and any alert that another worker raised."""
        redefined = set(self._limits.take_changed())
        overruled = set(filter(self._outbox.reconcile, self._log.take_changed()))
        unread, self._unread = self._unread | overruled, set()
        alerts, books, now = self._release(moment, redefined, overruled), set(), moment.now
        for limit_id in sorted(unread | redefined):
            limit, last = self._limits.by_id.get(limit_id), self._outbox.last(limit_id)
            self._timers.pop(limit_id, None)
            if old := self.trackers.pop(limit_id):
                books.add(old.limit.book)
            if old and limit and limit_id not in unread and old.has_the_terms_of(limit):
                self.trackers.add(replace(old, limit=limit))
            elif limit and self._owns(limit.book):
                tracker = LimitTracker(limit, MeasureKey.of(limit), limit.in_force(now))
                tracker.level = level_of(last.state) if last else 0
                if (
                    last
                    and tracker.level
                    and (last.book, last.measure) != (limit.book, limit.measure)
                ):
                    alerts.append(self._outbox.close(last, now))
                    tracker.level = 0
                expired = limit.expires and 0 <= now - limit.expires.timestamp() < HANDOVER_SECONDS
                tracker.redefined = limit_id in redefined or bool(expired)
                tracker.trades_from = self._trades_from
                self.trackers.add(tracker)
                books.add(limit.book)
            elif not limit and last and last.state != "ok" and self._owns(last.book):
                alerts.append(self._outbox.close(last, now))
        return alerts, books

    def _release(self, moment: Moment, redefined: set[str], overruled: set[str]) -> list[Alert]:
        """Raise the alerts whose reasons have come, or that can wait for them no longer."""
        alerts, (answers, self._answers) = [], (self._answers, {})
        for limit_id, (serial, tracker, rose, raised) in list(self._waiting.items()):
            if serial in answers or limit_id in redefined or limit_id in overruled:
                del self._waiting[limit_id]
                self.trackers.due[limit_id] = self.trackers.by_id[limit_id]
                if limit_id not in overruled:
                    reasons = answers.get(serial) or self._reasons(tracker, rose, moment.inspector)
                    alerts.append(raised(**reasons))
        return alerts

    def _judge_ended(self, moment: Moment) -> Iterator[Alert]:
        """A loss that came with the closes raises its state, which the new day then clears."""
        while self.ended:
            book, parts = self.ended.popitem()
            for tracker in self.trackers.of_book(book):
                value, level = -float(parts.sum()), tracker.level
                reached = thresholds_passed(tracker.limit, tracker.amount, value)
                if tracker.figure == _DAY_LOSS and reached > level and not moment.loading:
                    tracker.value, tracker.level = value, reached
                    self.trackers.due[tracker.limit.id] = tracker
                    largest = moment.inspector.largest(np.arange(len(parts)), -parts)
                    raised = self._alert(tracker, moment)
                    yield raised(kind="limit", cause="market", contributors=largest)

    def _begin_day(self, day: int) -> None:
        """Doubt must not keep yesterday's breach open, or today's would raise no alert."""
        if self._day is not None and day > self._day:
            for tracker in self.trackers.of_figure(_DAY_LOSS):
                if tracker.level:
                    tracker.level, self.trackers.due[tracker.limit.id] = 0, tracker
        self._day = day

    def _note_problems(self, tracker: LimitTracker, moment: Moment, pending: bool) -> None:
        limit = tracker.limit
        if tracker.data_problems is None:
            tracker.data_problems = moment.inspector.book_problems(
                tracker.figure, self._rollup, limit.book
            )
        tracker.problems = tracker.data_problems | tracker.omitted
        if moment.loading:
            tracker.problems = tracker.problems | {"loading": []}
        if tracker.fit_failed:
            tracker.problems = tracker.problems | {"fit_failed": [limit.model]}
        if pending:
            tracker.problems = tracker.problems | {"pending": [limit.model]}
        if limit.expires and (amount := limit.in_force(moment.now)) != tracker.amount:
            tracker.amount, tracker.redefined = amount, True

    def _settle(self, tracker: LimitTracker, moment: Moment) -> Alert | None:
        limit, now, patient = tracker.limit, moment.now, moment.slow is not None
        if not tracker.outside:
            tracker.trades_from = self._trades_from
        tracker.update(now, patient)
        last, alert = self._outbox.last(limit.id), None
        level, reported = (level_of(last.state), bool(last.problems)) if last else (0, False)
        reports_at = tracker.problems_since + _patience(tracker.problems, moment) * patient
        if tracker.level != level or (not tracker.problems if reported else reports_at <= now):
            alert = self._raise(tracker, level, moment)
            reported = bool(tracker.problems)
        rises_at = tracker.rises_at()
        # While a change is held back, what may have caused it is kept too.
        waits = rises_at < math.inf or "pending" in tracker.problems
        tracker.outside = waits or tracker.held_up()
        tracker.redefined &= tracker.outside
        if limit.id in self._waiting and not tracker.outside:  # it will miss the trades meanwhile
            tracker.outside, tracker.trades_from = True, self._ledger.serial
        self.trackers.set_calm(tracker, NOT_CALM if waits else tracker.band())
        timer = rises_at if reported else min(rises_at, reports_at)
        if limit.expires and tracker.amount != limit.limit:
            timer = min(timer, limit.expires.timestamp())
        if timer < math.inf and limit.id not in self._waiting:
            self._timers[limit.id] = timer
        elif self._timers:
            self._timers.pop(limit.id, None)
        return alert

    def _raise(self, tracker: LimitTracker, level: int, moment: Moment) -> Alert | None:
        raised, spec = self._alert(tracker, moment), tracker.figure.spec
        if tracker.level == level:
            return raised(kind="data")
        raised, rose = partial(raised, kind="limit"), tracker.level > level
        if (
            moment.asks
            and spec
            and spec.model in moment.inspector.priced.market.settings.slow_models
        ):
            waiting = _Waiting(next(self._serials), replace(tracker), rose, raised)
            self._waiting[tracker.limit.id] = waiting
            return None
        return raised(**self._reasons(tracker, rose, moment.inspector))

    def _reasons(self, tracker: LimitTracker, rose: bool, inspector: Inspector) -> dict[str, Any]:
        rollup, book = self._rollup, tracker.limit.book
        return {
            "cause": _cause(tracker, rose, self._ledger, inspector, rollup),
            "contributors": inspector.contributors(tracker.figure, rollup, book) if rose else [],
        }

    def _alert(self, tracker: LimitTracker, moment: Moment) -> Callable[..., Alert]:
        """A function that raises an alert of the present state, with any more fields."""
        limit, market = tracker.limit, moment.inspector.priced.market
        return partial(
            self._outbox.add,
            limit.id,
            self._limits.set_at[limit.id],
            state_of(tracker.level, tracker.problems),
            moment.now,
            book=limit.book,
            measure=limit.measure,
            value=tracker.value,
            limit=tracker.amount,
            as_of=market.timestamp(market.clock),
            problems=tracker.problems,
        )


def _patience(problems: Quality, moment: Moment) -> float:
    delay = moment.inspector.priced.market.settings.data_alert_delay
    return max(delay, _PENDING_SECONDS) if problems.keys() <= {"pending", "suspect"} else delay


def _cause(
    tracker: LimitTracker, rose: bool, ledger: Ledger, inspector: Inspector, rollup: Rollup
) -> Cause:
    """It is a trade if, at today's prices, the level would not have changed without the trades."""
    book, figure = tracker.limit.book, tracker.figure
    if rows := ledger.changes_within(book, tracker.trades_from):
        trades, node = Trades.of(rows), rollup.tree.numbers[book]
        measure = inspector.measure(figure).on(
            np.concatenate([rollup.row(node)[0], trades.numbers])
        )
        undone = measure.book(rollup, node) - measure.trades(trades)
        slack = 0.0 if rose or tracker.redefined else tracker.limit.hysteresis
        without = thresholds_passed(tracker.limit, tracker.amount, measure.value(undone), slack)
        if without < tracker.level if rose else without > tracker.level:
            return "trade"
    return "limit" if tracker.redefined else "market"
