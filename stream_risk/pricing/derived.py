"""The prices of all instruments that are priced from other symbols, in their own currencies."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.pricing.ageing import Aged
from stream_risk.pricing.blocks import Priced, Stacks, build, grouped, split_since
from stream_risk.pricing.family import Derived
from stream_risk.pricing.inputs import STEP, Bumped, Quotes, Unpriced, ValuationDate
from stream_risk.pricing.optionality import OptionBlock
from stream_risk.pricing.own.factors import OwnFactors
from stream_risk.pricing.own.prices import own_prices_of

# Undated terms are in doubt for this many days after a split of their underlying.
_SPLIT_DOUBT = 730

# Beyond this, a price comes from terms or quotes that are absurd, and counts as none.
_LARGEST_PRICE = 1e30

# A vega below this, in the units of a price, is too small to be flagged as left out.
_LEAST_VEGA = 1e-4

# A question may name any horizon.
_MAX_HORIZONS = 16

# The arrays that adding a block fills in.
_OF_BLOCKS = "block_of", "_ended", "price", "opening", "accrued", "_flaws", "driver"


class DerivedPrices:
    """The price of each derived instrument, and its derivatives by the symbols that it reads.

    Every array has a row per symbol, which means something only for a derived instrument.
    """

    price: Floats
    """With accrued interest. NaN if unpriced, and 0 once expired."""
    opening: Floats
    """The price at the last close."""
    exposure: Floats
    """In the units of `price`. NaN unless the family has its own measure."""
    factors: Ints
    """What each instrument reads, padded with its own number."""
    slopes: Floats
    """The derivative of the price by the mark of each factor."""
    own_slopes: Floats
    """The derivative of the price by the instrument's own spread, volatility or basis."""
    constant_vega: Floats
    """`σ ∂V/∂σ` for a constant volatility, unless the instrument's own history shows its risk."""
    offset: Floats
    """What the instrument's own price has over the model's, where no parameter gives that price."""
    driver: Ints
    """The number of the underlying, or else of the first curve, within which risks are netted."""

    def __init__(self, market: Market, before: "DerivedPrices | None" = None) -> None:
        """Build the blocks of a refreshed `market`. Live ones have no price until `reprice`.

        Those of `before` are taken over. None of their terms, inputs or dates may have changed.
        """
        self._market, self._own, size = market, own_prices_of(market), len(market.universe)
        self._stacks: Stacks = Stacks(before._stacks if before else None)
        self._aged: dict[int, Aged] = {}
        self._aged_before: dict[int, Aged] = (
            {**(before._aged or before._aged_before)} if before else {}
        )
        self.blocks, self.own = self._stacks.blocks, OwnFactors(market)
        self.block_of, self._ended = np.full(size, -1), np.zeros(size, np.bool_)
        self.price, self.opening, self.exposure = np.full((3, size), np.nan)
        self.accrued, self.own_slopes, self.constant_vega = np.zeros((3, size))
        self.offset, self._final = self._own.offset, self._own.final
        self._flaws, self.driver = np.zeros(size, np.int64), np.arange(size)
        self._added: set[int] = set(before._added) if before else set()
        for name in _OF_BLOCKS if before else ():
            own = getattr(before, name)
            getattr(self, name)[: len(own)] = own
        if market.universe.implied and market.today != NO_DAY:
            self._add_all()
        self._stacks.join(size)
        width = max((len(priced.inputs.factors) for priced in self.blocks), default=0)
        self.factors = np.repeat(np.arange(size)[:, None], width, axis=1)
        self.slopes, self.direct = np.zeros((size, width)), np.zeros((size, width), np.bool_)
        self.is_volatility = self.own.is_volatility.copy()
        for priced in self.blocks:
            inputs = priced.inputs
            self.factors[priced.numbers, : len(inputs.factors)] = inputs.factors
            self.is_volatility[inputs.volatilities] = True
            # An option can have no delta to a node today, and still lose when the node moves.
            is_option = isinstance(priced.block, OptionBlock)
            always = len(inputs.factors) if is_option else int(inputs.underlying is not None)
            self.direct[priced.numbers, :always] = True

    @property
    def flaws(self) -> Ints:
        """The `Flaw` bits of each instrument's terms and of its own prices."""
        unmoved = int(Flaw.UNMODELLED_VOLATILITY) * (self.constant_vega != 0)
        return np.asarray(self._flaws | (self.own.flaws() | unmoved) * (self.block_of >= 0))

    def aged(self, horizon: int) -> Aged:
        """The blocks as they will be after `horizon` days."""
        if horizon not in self._aged:
            if len(self._aged) >= _MAX_HORIZONS:
                del self._aged[next(iter(self._aged))]
            before = self._aged_before.pop(horizon, None)
            self._aged[horizon] = Aged(self._market, self._stacks.all, horizon, before)
        return self._aged[horizon]

    def covering(self, numbers: Ints, scenarios: int) -> list[Priced]:
        """Find the blocks to value for some instruments.

        Args:
            numbers: The instruments' numbers. Those that are quoted, expired or unpriced are
                ignored.
            scenarios: How many scenarios will be valued.

        Returns:
            Blocks that hold all these instruments, and perhaps others.
        """
        return self._stacks.covering(numbers, scenarios) if self.blocks else []

    def parts(self, numbers: Ints, scenarios: int) -> list[Priced]:
        """Like `covering` for distinct `numbers` and `scenarios`, in blocks made for this use."""
        return self._stacks.parts(numbers, scenarios) if self.blocks else []

    def reprice(self, numbers: Ints) -> None:
        """Update the prices and the slopes at the current marks.

        A slope is the complex-step derivative `Im V(P + ih) / h`.

        Args:
            numbers: The instruments to reprice. Others in the same blocks may be repriced too.
        """
        if not self._market.universe.implied:
            return
        ended = numbers[self._ended[numbers]]
        self.price[ended] = _finite(self._final[ended])
        quotes = Quotes(self._market.marks.price[:, None].__getitem__)
        for priced in self.parts(numbers, 1):
            rows, factors = priced.numbers, np.array(priced.inputs.factors)
            bumped = priced.value(Bumped(quotes, factors))
            values = bumped.real if priced.block.costly else priced.value(quotes)
            values, slopes = values[:, 0] + self.offset[rows], bumped.imag / STEP
            sound = np.abs(values) + np.abs(slopes) @ np.ones(slopes.shape[1]) < _LARGEST_PRICE
            slopes[~sound] = 0.0
            self.price[rows] = np.where(sound, values, np.nan)
            self.slopes[rows, : len(factors)], self.own_slopes[rows] = slopes[:, :-1], slopes[:, -1]
            self._describe(priced, quotes, sound)

    def steepest(self) -> Floats:
        """The sizes of the slopes of each `Block.envelope`, at the current marks.

        Returns:
            A row per instrument: by its own parameter, and then by its `factors`. It is NaN if the
            family has no envelope.
        """
        found = np.full((len(self.price), 1 + self.factors.shape[1]), np.nan)
        quotes = Quotes(self._market.marks.price[:, None].__getitem__)
        for priced in self.covering(np.arange(len(self.price)), 1):
            rows, bumped = priced.numbers, Bumped(quotes, np.array(priced.inputs.factors))
            with np.errstate(all="ignore"):
                envelope = priced.block.envelope(bumped, bumped.parameters(rows))
            if envelope is not None:
                found[rows] = 0.0
                found[rows, : envelope.shape[1]] = np.roll(np.abs(envelope.imag) / STEP, 1, axis=1)
        return found

    def _describe(self, priced: Priced, quotes: Quotes, sound: Flags) -> None:
        """Update a block's exposures and constant vegas, and whether its formula holds."""
        rows, flaw = priced.numbers, int(Flaw.OUTSIDE_MODEL)
        with np.errstate(all="ignore"):
            exposure = priced.block.exposure(quotes, quotes.parameters(rows))
            outside = priced.block.outside_model(quotes, quotes.parameters(rows))
            vega = priced.block.constant_vega(quotes, quotes.parameters(rows))
        if vega is not None:
            counts = sound & ~self.own.at_risk[rows] & (np.abs(vega[:, 0]) > _LEAST_VEGA)
            self.constant_vega[rows] = np.where(counts, vega[:, 0], 0.0)
        if exposure is not None:
            self.exposure[rows] = np.where(sound, _finite(exposure[:, 0]), np.nan)
        if outside is not None:
            self._flaws[rows] = self._flaws[rows] & ~flaw | flaw * outside[:, 0]

    def _add_all(self) -> None:
        """Value each instrument on the date in its own market."""
        market, dates = self._market, self._market.dates
        by_day: defaultdict[int, dict[int, Derived]] = defaultdict(dict)
        for number, terms in market.universe.declared.items():
            if number not in self._added and isinstance(terms, Derived):
                self._added.add(number)
                by_day[dates[market.timetable.market(number)]][number] = terms
        for day, instruments in by_day.items():
            self._add_on(date.fromordinal(day), instruments)

    def _add_on(self, today: date, instruments: dict[int, Derived]) -> None:
        """Set aside those `instruments` that have expired, and build blocks for the rest."""
        market, closes = self._market, self._own.closing
        settled = market.close_date or today - timedelta(1)
        priced, closed = ~np.isnan(market.marks.price), ~np.isnan(closes)
        last_close = now = ValuationDate(market, today, settled, priced, closes, live=True)
        if settled != today or market.ex_dates.recent or (priced != closed).any():
            last_close = ValuationDate(market, settled, settled, closed, closes)
        alive: dict[bool, list[Derived]] = {False: [], True: []}
        for number, terms in instruments.items():
            if terms.last_date <= settled:
                self.price[number] = self.opening[number] = 0.0
                self._flaws[number] = int(Flaw.EXPIRED)
            elif number in self._own.calibrator.terms and priced[number]:
                sound = self._own.calibrator.terms[number]
                alive[sound.last_date < today].append(sound)
        for ended, some in alive.items():
            for group in grouped(some):
                with suppress(Unpriced):
                    self._add(group, now, last_close, ended)

    def _add(
        self, terms: Sequence[Derived], now: ValuationDate, last_close: ValuationDate, ended: bool
    ) -> None:
        """Build one block, and record its accrued interest, flaws and opening prices."""
        opening = priced = build(terms, now)
        rows, inputs, own = priced.numbers, priced.inputs, self._own
        self.accrued[rows] = priced.block.accrued
        self._flaws[rows] = [self._flaws_of(one) for one in terms]
        self._flaws[rows] |= int(Flaw.ESTIMATED) * (priced.block.estimated | inputs.thinned)
        if ended:
            # Its last day had no close, or none yet. Later ticks cannot move it.
            self._flaws[rows] |= int(Flaw.EXPIRED)
            self._ended[rows] = True
        else:
            self.block_of[rows] = self._stacks.add(priced)
            if inputs.underlying is None:
                self.driver[rows] = self._market.universe.numbers[inputs.curves[0].terms.symbol]
            else:
                self.driver[rows] = inputs.underlying
        # An input with no close leaves the opening price unknown, and so the day P&L at zero.
        if last_close is not now:
            opening = build(terms, last_close)
        values = opening.value(last_close.closing)[:, 0] + own.closing_offset[rows]
        self.opening[rows] = np.where(np.isnan(own.closing[rows]), np.nan, _finite(values))

    def _flaws_of(self, terms: Derived) -> int:
        """The `Flaw` bits for refused terms, an ambiguous split, or an option that only ticks."""
        market, universe = self._market, self._market.universe
        numbers = [universe.numbers[name] for name in (terms.symbol, *terms.references())]
        return (
            int(Flaw.REFUSED_TERMS) * (not universe.refused.isdisjoint(numbers))
            | int(Flaw.ESTIMATED) * split_since(market, terms, market.today - _SPLIT_DOUBT)
            | int(Flaw.NO_HISTORY) * bool(np.isnan(self._own.closing[numbers[0]]))
        )


def _finite(prices: Floats) -> Floats:
    return np.where(np.abs(prices) < _LARGEST_PRICE, prices, np.nan)
