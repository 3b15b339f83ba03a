"""A fresh engine that is fed the closes in order, and so cannot know a later one."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
from scipy.sparse import csc_array

from stream_risk.backtest.subject import Subject
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.days import alike
from stream_risk.measures.plans import plan
from stream_risk.measures.var import SimulatedVar
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.portfolio.holding import Holding
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.fields import Model

# A lot of this date is in the shares left by all splits, as the subject's quantities are.
_AFTER_ALL_SPLITS = date.max.toordinal()


class Replay:
    """Symbols have the numbers that they have in the subject. Days must be visited in order."""

    def __init__(self, subject: Subject, models: Sequence[Model] = ()) -> None:
        self._subject = subject
        self._parametric = tuple(model for model in models if model in PARAMETRIC)
        changes = {"models": self._parametric or ("ewma",), "books": {}}
        self._engine = Engine(subject.settings.model_copy(update=changes))
        market, known = self._engine.market, subject.market.universe
        market.terms_day = subject.market.today
        for symbol in known.symbols:
            market.universe.number(symbol)
        market.universe.numbers |= known.numbers  # with former names
        for terms in known.declared.values():
            market.universe.declare(terms)
        self._coming = deque(sorted(subject.closes))
        self._priced: PricedMarket | None = None
        self._quantities = csc_array(subject.quantities)
        # The nodes are netted already, so each is a book of its own, named by its row.
        for book in range(len(subject.books) if self._parametric else 0):
            places, quantities = subject.of_book(book)
            for number, size in zip(
                subject.held[places].tolist(), quantities.tolist(), strict=True
            ):
                self._engine.ledger.put(str(book), number, Holding(_AFTER_ALL_SPLITS, size))

    def close(self, day: int) -> None:
        """Take in every close up to a day of the calendar."""
        market, last = self._engine.market, date.fromordinal(self._subject.calendar[day])
        while self._coming and self._coming[0] <= last:
            closed = self._coming.popleft()
            for symbol, price in self._subject.closes[closed].items():
                market.set_close(symbol, closed.toordinal(), price)
        market.add_close({"end_of_day": last, "all_markets": True})
        self._priced = None

    def priced(self) -> PricedMarket:
        if self._priced is None:
            self._priced = PricedMarket(self._engine.forecasts, self._engine.pricer())
        return self._priced

    def figures(self) -> dict[VarSpec, Floats]:
        """By parametric model, a row per book: VaR, ES, and a 1 if the model fell short."""
        self._engine.step()
        rows, specs = list(map(int, self._engine.books)), plan("", self._engine.settings)
        found = {spec: np.zeros((len(self._subject.books), 3)) for spec in specs}
        books, calculator = np.arange(len(rows)), self._engine.inspector.calculator
        for spec, table in self._engine.figures(list(specs), books).items():
            found[spec][rows, : table.shape[1]] = table
            if table.shape[1] == 2:  # with no fit, only a flawed input can fail it
                found[spec][
                    [rows[place] for place in calculator.flawed_inputs([spec], books)], 2
                ] = 1
        return found

    def scenarios(self, spec: VarSpec) -> Iterator[tuple[Ints | slice, Floats]]:
        """Books that have the same days, with their P&L in each scenario of a simulation model."""
        subject, held = self._subject, self._subject.held
        self._engine.step()
        calculator = self._engine.inspector.calculator
        days, measure = calculator.days, calculator.var(spec)
        assert isinstance(measure, SimulatedVar)
        books = (held[subject.of_book(book)[0]] for book in range(len(subject.books)))
        for number, rows in alike(np.array([days.of_holdings(own).number for own in books])):
            own = measure.on_days(days.calendars.known[number])
            yield rows, own.scenarios(own.vectors(held, self._quantities[rows])).pnl
