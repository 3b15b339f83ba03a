"""The risk engine: a synchronous object with no I/O and no clock.

Feed `market` and `ledger`, call `run_pass` to take in all that has arrived, and then ask for
`results`. The worker, the offline commands and the Python API all drive this class.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from stream_risk.engine.backtest_log import BacktestLog
from stream_risk.engine.reporter import PendingResults, Reporter
from stream_risk.kernels.arrays import Ints
from stream_risk.limits.alerts import AlertLog, Outbox
from stream_risk.limits.closing import LastPass
from stream_risk.limits.limits import Limits
from stream_risk.limits.monitor import Answers, Moment, Monitor
from stream_risk.market.conditions import Conditions
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.market import Market
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.inspector import Inspector
from stream_risk.measures.parametric import Figures
from stream_risk.measures.plans import SlowJob, SlowMeasures
from stream_risk.measures.vectors import QUICK
from stream_risk.models.var import VarSpec
from stream_risk.portfolio.booking import Bookable, Booking, bookings, needs_marks
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rollup import Rollup, Traded
from stream_risk.pricing.own.prices import CalibratedPrices
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.pricer import Pricer
from stream_risk.schema.inputs.scenarios import MAX_SCENARIOS, Scenario
from stream_risk.schema.limits import Alert, LimitRecord
from stream_risk.schema.outputs.outcomes import DayTested, Outcome
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.outputs.structs import ResultStruct, checked
from stream_risk.schema.settings import RiskSettings


class Step(NamedTuple):
    """What one pass changed. Books are given by their numbers in `Engine.books`."""

    urgent: Ints
    """Books changed by a position, a close, new terms, a scenario or a limit."""
    ticked: Ints
    """Books changed by marks or time. Their results may be throttled."""
    symbols: Ints
    """Symbols whose volatility record changed."""
    marks: int | None = None
    """How many marks had new input. None if all was built afresh."""
    restated: bool = True
    """Whether any symbol has had new history or terms."""


class Verdict(NamedTuple):
    alerts: list[Alert]
    books: Ints
    """Those in which a limit or its state has changed."""


class SlowFigures(Protocol):
    """The figures of the slow models, which the caller computes between passes."""

    measures: dict[int, SlowMeasures]

    def follow(self, step: Step) -> Ints:
        """Note what a step changed, and return the books that have new slow figures."""


class Engine:
    _calculator: Calculator
    inspector: Inspector
    """For questions about one book, as of the last `step`."""

    def __init__(self, settings: RiskSettings, market: Market | None = None) -> None:
        self.settings = settings
        self.market = market or Market(settings, own_prices=CalibratedPrices)
        self.ledger = Ledger(self.market.universe, settings.trade_id_memory, settings.max_books)
        self.market.declarations.is_held = self.ledger.is_held
        self.forecasts = Forecasts(self.market)
        self.scenarios: dict[str, Scenario] = {}
        self.limits, self.alerts, self.backtests = Limits(), AlertLog(), BacktestLog()
        self._outbox = Outbox(self.alerts)
        self._noted_books: set[str] = set()
        self._minute, self._relocated = NO_TIME, 0
        self._pricer: Pricer | None = None
        self._priced: PricedMarket | None = None
        self.own()

    @property
    def books(self) -> list[str]:
        """The owned nodes of the book tree, as of the last `step`."""
        return self._rollup.tree.names

    @property
    def departed(self) -> set[str]:
        """The nodes that have moved or been deleted, and whose results would be this engine's."""
        return set(filter(self._rollup.tree.owns, self.ledger.tree.departed))

    def own(self, owns: Callable[[str], bool] | None = None, trades_from: int = 0) -> list[Alert]:
        """Compute only the books for which `owns` is true. This renumbers them.

        Returns their alerts that were raised and never read back. Bookings after the ledger's
        serial `trades_from` may have caused a breach that no one has judged yet.
        """
        self._rollup = Rollup(self.market, self.ledger, owns or _any_book)
        self._whole = None if owns else self._rollup
        self._behind: set[int] = set()
        self._whole_books = -1
        self._unrolled, self._priced = True, None
        self._last_pass: LastPass | None = None
        self.monitor = Monitor(
            self.limits, self.alerts, self._outbox, self.ledger, self._rollup, trades_from
        )
        return self._outbox.keep(self._rollup.tree.owns)

    def whole(self) -> Rollup:
        """The holdings of all books, owned or not, as of the last `step`."""
        if self._whole is None:
            self._whole = Rollup(self.market, self.ledger, _any_book)
            self._behind, self._whole_books = set(self.ledger.holdings), -1
        if self._whole is not self._rollup:
            if self.ledger.tree.revision != self._whole_books:
                self._whole_books = self.ledger.tree.revision
                for name in self.ledger.books:
                    self._whole.tree.lineage(name)
            if self._behind:
                self._whole.update(_sorted(self._behind), self.inspector.priced.pricer)
                self._behind = set()
        return self._whole

    def set_limit(self, record: LimitRecord, sent: float = 0.0) -> None:
        """Add, replace or delete a limit, or take a request or a decision to do so."""
        if limit := self.limits.take(record, sent):
            self._noted_books.add(limit.book)

    def add_outcome(self, item: Outcome | DayTested) -> None:
        self.backtests.add(item)
        if isinstance(item, Outcome):
            self._noted_books.add(item.book)

    def save(self, scenario: Scenario) -> None:
        """Add, replace or delete a scenario whose P&L is in every result."""
        if scenario.delete:
            self.scenarios.pop(scenario.name, None)
        elif len(self.scenarios.keys() | {scenario.name}) > MAX_SCENARIOS:
            raise ValueError(f"name: {MAX_SCENARIOS} scenarios are saved already; delete one first")
        else:
            self.scenarios = dict(sorted((self.scenarios | {scenario.name: scenario}).items()))
        self._priced = None

    def book(self, sent: Iterable[tuple[Bookable, float]], now: float = np.inf) -> list[Booking]:
        """Complete position records, each given with the time at which it was sent, up to `now`."""
        return bookings(sent, self.market, self.pricer(), now)

    def needs_marks(self, positions: Iterable[Bookable]) -> bool:
        """Whether `book` would take a price or an FX rate from the current marks."""
        return needs_marks(positions, self.market, self.pricer())

    def pricer(self) -> Pricer:
        """Refresh the market, and give a pricer that is up to date with it."""
        self.market.refresh()
        if self._pricer is None or self._pricer.outdated():
            self._pricer = Pricer(self.market, self._pricer)
        return self._pricer

    def run_pass(
        self, now: float, slow: SlowFigures | None, loading: bool = False
    ) -> tuple[Step, list[Alert]]:
        """Take in all input so far. Gives what changed, and the alerts to publish.

        Args:
            now: The time at which to judge limits, in seconds since 1970.
            slow: The figures of the slow models. With None, the pass stops after step 4.
            loading: A backlog is still being read, so no limit's state may clear.
        """
        # 1. Refresh the market. A close has all built afresh. New symbols or terms seldom do.
        pricer, moved = self.pricer(), self.market.take_moved()
        known = len(self.books)
        traded, urgent = self._take_positions()
        minute, self._minute = self._minute, self.market.minute
        renewed = self._take_pricer(pricer)
        if self._priced is None or renewed is None:
            step = self._rebuild(pricer, traded)
        else:
            # 2. Apply trades to the roll-up, and to each book's P&L vector.
            if traded or len(self.books) > known:
                self._apply_holdings(pricer, traded)
            # 3. Reprice the instruments that read a mark which has moved.
            if len(renewed):
                urgent = np.union1d(urgent, np.flatnonzero(self._rollup.holders(renewed)))
                moved = np.union1d(moved, renewed)
            if len(repriced := self._priced.dependents(moved)):
                self._priced.reprice(repriced)
                self._calculator.move(repriced)
            # 4. Flag flawed data, and find the books that all of this has changed.
            step = self._flag(urgent, moved, repriced, aged=minute != self._minute, traded=traded)
            step = step._replace(restated=bool(len(renewed)))
        if slow is None:
            return step, []
        # 5. Collect the slow models' figures that another thread has finished.
        refreshed = slow.follow(step)
        self.monitor.trackers.follow(refreshed)
        # 6. Check the limits of the books that have changed.
        verdict = self.judge(now, slow.measures, loading, asks=True)
        urgent = np.concatenate([step.urgent, refreshed, verdict.books])
        return step._replace(urgent=urgent), verdict.alerts

    def step(self) -> Step:
        """Steps 1 to 4 of a pass, which bring every book up to date and judge no limit."""
        return self.run_pass(0.0, None)[0]

    def judge(
        self,
        now: float | None = None,
        slow: Mapping[int, SlowMeasures] | None = None,
        loading: bool = False,
        asks: bool = False,
    ) -> Verdict:
        """Check the limits that the last `step` or the time bears on. Call it like `results`.

        `now` is the market's time by default. While a backlog is `loading`, no state clears.
        If the caller `asks` for `reasons`, the alerts of slow models wait for them.
        """
        now = max(self.market.clock, 0.0) if now is None else now
        alerts, names = self.monitor.judge(Moment(now, self.inspector, slow, loading, asks))
        self._last_pass = LastPass(self.inspector.priced) if self.monitor.limits_day_loss else None
        nodes = self._rollup.tree.numbers
        return Verdict(alerts, _sorted(nodes[name] for name in names if name in nodes))

    def reasons(self) -> Answers:
        """For `monitor.take_answers`. Call it like `results`."""
        return self.monitor.reasons(self.inspector)

    def results(self, books: Ints) -> list[Result]:
        """The results of the given books. No input may have arrived since the last `step`."""
        self.judge()
        records, departed = self.records(books, 0, None), self.ledger.tree.departed
        return [checked(Result, record) for record in records if record.book not in departed]

    def records(
        self, books: Ints, version: int, slow: Mapping[int, SlowMeasures] | None
    ) -> list[ResultStruct]:
        """The same, unchecked, with the limits as last judged and any slow models from `slow`."""
        records = self.begin_results(books, version, slow, at_once=True).finish()
        assert records is not None
        return records

    def begin_results(
        self,
        books: Ints,
        version: int,
        slow: Mapping[int, SlowMeasures] | None,
        at_once: bool = False,
    ) -> PendingResults:
        """The same, with any heavy work left for another thread."""
        uses = partial(self.monitor.trackers.uses, self._calculator, version)
        return self._reporter.begin(books, version, slow, uses, self.backtests.of, at_once)

    def sizes(self, books: Ints) -> Ints:
        """How many instruments each of these books holds."""
        return self._rollup.sizes(books)

    def figures(self, specs: list[VarSpec], books: Ints) -> Figures:
        """VaR and ES alone, as arrays. Call it like `results`."""
        return self._calculator.figures(specs, books)

    def slow_job(self, books: Ints) -> Callable[[], SlowJob] | None:
        """Gives work for a thread: the slow models of these books. Call both like `results`."""
        return self._reporter.slow_job(books, self.limits)

    def _take_positions(self) -> tuple[Traded, Ints]:
        """The holdings that were traded, and the books whose results must not wait."""
        tree, (traded, books) = self._rollup.tree, self.ledger.take_change()
        if self._relocated != self.ledger.tree.relocated:
            self._relocated = self.ledger.tree.relocated
            self.backtests.move(self.ledger.tree.departed)
        if self._unrolled:
            traded = {number: set() for number in (*traded, *self.ledger.holdings)}
            books = set(self.ledger.books)
        nodes = {node for name in sorted(books) for node in tree.lineage(name)}
        noted, self._noted_books = [n for n in self._noted_books if n in tree.numbers], set()
        if self._whole not in (None, self._rollup):
            self._behind.update(traded)
        return traded, _sorted(nodes | {tree.numbers[name] for name in noted})

    def _take_pricer(self, pricer: Pricer) -> Ints | None:
        """Go on with a pricer that differs in a few instruments, and give those; or else None."""
        if self._priced is None or self._priced.pricer is pricer:
            return _sorted(())
        before, market = self._priced.pricer, self.market
        if (renewed := pricer.differs_from(before)) is None or self._shocks_moved(renewed):
            return None
        held = self._rollup.quantities
        if 4 * np.diff(held.indptr)[renewed].sum() > held.nnz + QUICK:
            return None
        if np.isin(renewed, Conditions(market).symbols).any():  # these bear on any book
            return None
        calculator, reporter, self._last_pass = self._calculator, self._reporter, None
        self._price(pricer)
        self._calculator.take_over(calculator, renewed)
        self._reporter.take_over(reporter)
        self._rollup.update(renewed, pricer)
        self._behind.update(renewed.tolist())
        return renewed

    def _price(self, pricer: Pricer) -> None:
        if hasattr(self, "inspector"):  # its tables are freed before the new ones are made
            self._calculator.close()
            del self._calculator, self._reporter, self.inspector
        self._priced = PricedMarket(self.forecasts, pricer)
        self._calculator = Calculator(self._priced, self._rollup, self.scenarios.values())
        self._reporter: Reporter = Reporter(self._calculator)
        self.inspector = Inspector(self._calculator, lambda: self._reporter.flaws)

    def _rebuild(self, pricer: Pricer, traded: Traded) -> Step:
        if self._last_pass and self._last_pass.day_has_ended():
            limited = self.monitor.day_loss_books()
            self.monitor.ended = self._last_pass.final_pnl(self._rollup, limited)
        self._last_pass, self._unrolled = None, False
        self._rollup.update(_sorted(traded.keys() | self._rollup.dependent_on_market()), pricer)
        self._price(pricer)
        if self._whole is not None:
            self._behind |= self._whole.dependent_on_market()
        every_book = np.arange(len(self._rollup.tree))
        self.monitor.trackers.follow(every_book, every_book)
        return Step(every_book, _sorted(()), np.arange(len(self.market.universe)))

    def _apply_holdings(self, pricer: Pricer, traded: Traded) -> None:
        numbers = _sorted(traded)
        self._calculator.trade(self._rollup.trade(numbers, pricer, traded), numbers)

    def _flag(
        self, urgent: Ints, moved: Ints, repriced: Ints, *, aged: bool, traded: Traded
    ) -> Step:
        reflagged = self._reporter.reflag()
        requalified = self._rollup.holders(reflagged)
        ticked = self._rollup.holders(repriced) | requalified
        followers, doubted = self._calculator.adaptive.follow(moved)
        if followers:
            ticked[followers] = requalified[doubted] = True
        requalified[urgent] = True
        self._reporter.forget_quality(np.flatnonzero(requalified))
        if aged or traded or len(moved) or len(reflagged):
            self.inspector.forget(flaws_changed=bool(len(reflagged)))
        if aged or self._shocks_moved(moved):
            ticked[:] = requalified[:] = True
        self.monitor.trackers.follow(*map(np.flatnonzero, (ticked | requalified, requalified)))
        symbols = np.union1d(moved, reflagged) if len(reflagged) else moved
        symbols = np.arange(len(self.market.universe)) if aged else symbols
        return Step(urgent, np.flatnonzero(ticked), symbols, len(moved))

    def _shocks_moved(self, moved: Ints) -> bool:
        """A shocked symbol's mark decides what is predicted for all others, so for every book."""
        universe = self.market.universe
        names = (name for scenario in self.scenarios.values() for name in scenario.shocks)
        shocked = set(map(universe.present_name, names))
        if len(moved) and any(universe.numbers.get(name) in universe.implied for name in shocked):
            return True  # the parameter that gives its shocked price follows all of its inputs
        for number in moved.tolist() if shocked else ():
            curve = universe.nodes.get(number)
            if universe.symbols[number] in shocked or (curve and curve[0].symbol in shocked):
                return True
        return False


def _any_book(book: str) -> bool:
    return True


def _sorted(numbers: Iterable[int]) -> Ints:
    return np.array(sorted(numbers), dtype=np.int64)
