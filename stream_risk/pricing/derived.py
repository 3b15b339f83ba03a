"""The prices of all instruments that are priced from other symbols, in their own currencies."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.market.session import NO_DAY
from stream_risk.models import mapping
from stream_risk.pricing.blocks import Builder, Priced, Stacks, grouped
from stream_risk.pricing.family import Derived
from stream_risk.pricing.inputs import STEP, Bumped, Quotes, Unpriced
from stream_risk.pricing.optionality import OptionBlock

# Undated terms are in doubt for this many days after a split of their underlying.
_SPLIT_DOUBT = 730

# Beyond this, a price comes from terms or quotes that are absurd, and counts as none.
_LARGEST_PRICE = 1e30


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
    convexity: Floats
    """A column per probe: the mean price after that move up and down, less the price."""
    driver: Ints
    """The number of the underlying, or else of the first curve, which the convexity is due to."""

    def __init__(self, market: Market, probes: Sequence[float]) -> None:
        """Build and calibrate the blocks. Live instruments have no price until `reprice`.

        Args:
            market: A refreshed market.
            probes: The moves at which to measure convexity, in daily standard deviations.
        """
        self._moves = [0.0, *probes, *(-probe for probe in probes)]
        self._market, size = market, len(market.universe)
        self._stacks = Stacks()
        self.blocks = self._stacks.blocks
        self.block_of = np.full(size, -1)
        self.price, self.opening, self.parameter = (np.full(size, np.nan) for _ in range(3))
        self.exposure = np.full(size, np.nan)
        self.accrued, self.convexity = np.zeros(size), np.zeros((size, len(probes)))
        self.flaws, self.driver = np.zeros(size, np.int64), np.arange(size)
        declared = [t for t in market.universe.declared.values() if isinstance(t, Derived)]
        if declared and market.today != NO_DAY:
            builder = Builder(market)
            for terms in grouped(declared):
                self._add(builder, terms)
            self._stacks.join(builder, market.universe.terms)
        width = max((len(priced.inputs.factors) for priced in self.blocks), default=0)
        self.factors = np.repeat(np.arange(size)[:, None], width, axis=1)
        self.slopes, self.direct = np.zeros((size, width)), np.zeros((size, width), np.bool_)
        self.volatilities = [
            p.inputs.volatility for p in self.blocks if p.inputs.volatility is not None
        ]
        for priced in self.blocks:
            inputs = priced.inputs
            self.factors[priced.numbers, : len(inputs.factors)] = inputs.factors
            # An option can have no delta to a node today, and still lose when the node moves.
            scalars = len({inputs.underlying, inputs.volatility} - {None})
            always = len(inputs.factors) if isinstance(priced.block, OptionBlock) else scalars
            self.direct[priced.numbers, :always] = True

    def covering(self, numbers: Ints, scenarios: int) -> list[Priced]:
        """Find the blocks to value for some instruments.

        Args:
            numbers: The instruments' numbers. Those that are quoted, expired or unpriced are
                ignored.
            scenarios: How many scenarios will be valued.

        Returns:
            Blocks that hold all these instruments, and perhaps others.
        """
        return self._stacks.covering(self.block_of[numbers], scenarios) if self.blocks else []

    def reprice(self, numbers: Ints) -> None:
        """Update `price`, `slopes` and `convexity` at the current marks.

        A slope is the complex-step derivative `Im V(P + ih) / h`. The convexity for a probe `k` is
        `(V(+kσ) + V(-kσ)) / 2 - V`, where every symbol but the implied volatilities moves by `k` of
        its own daily standard deviations.

        Args:
            numbers: The instruments to reprice. Others in the same blocks are repriced too.
        """
        market, blocks = self._market, self.covering(numbers, len(self._moves))
        if not blocks:
            return
        moves = np.outer(market.marks.sigma, self._moves)
        moves[self.volatilities] = 0
        levels = mapping.moved(market.marks.price, market.sensitivity, market.history.shifts, moves)
        quotes = Quotes(levels.__getitem__)
        for priced in blocks:
            rows, factors = priced.numbers, np.array(priced.inputs.factors)
            values = priced.value(quotes)
            slopes = priced.value(Bumped(quotes, factors)).imag / STEP
            sound = (np.abs(np.column_stack([values, slopes])) < _LARGEST_PRICE).all(axis=1)
            self.price[rows] = np.where(sound, values[:, 0], np.nan)
            self.slopes[rows, : len(factors)] = np.where(sound[:, None], slopes, 0.0)
            probed = values[:, 1:].reshape(len(rows), 2, -1).mean(axis=1)
            self.convexity[rows] = np.where(sound[:, None], probed - values[:, :1], 0.0)
            self._describe(priced, quotes, sound)

    def _describe(self, priced: Priced, quotes: Quotes, sound: Flags) -> None:
        """Update the exposure of a block's instruments, and whether their formula holds."""
        rows, flaw = priced.numbers, int(Flaw.OUTSIDE_MODEL)
        with np.errstate(all="ignore"):
            exposure = priced.block.exposure(quotes, priced.parameter)
            outside = priced.block.outside_model(quotes, priced.parameter)
        if exposure is not None:
            self.exposure[rows] = np.where(sound, _finite(exposure[:, 0]), np.nan)
        if outside is not None:
            self.flaws[rows] = self.flaws[rows] & ~flaw | flaw * outside[:, 0]

    def _add(self, builder: Builder, group: Sequence[Derived]) -> None:
        """Set aside a group's expired instruments, and build blocks for the rest."""
        universe, now = self._market.universe, builder.now
        expired = [universe.numbers[one.symbol] for one in group if one.last_date <= now.settled]
        self.price[expired], self.opening[expired] = 0.0, 0.0
        self.flaws[expired] = int(Flaw.EXPIRED)
        alive = [one for one in group if one.last_date > now.settled and self._is_sound(one)]
        found = builder.parameters(alive) if alive else np.zeros(0)
        for ended in (False, True):
            rows = [
                n
                for n, one in enumerate(alive)
                if (one.last_date < now.today) == ended and not np.isnan(found[n])
            ]
            if rows:
                with suppress(Unpriced):
                    self._build(builder, [alive[row] for row in rows], found[rows], ended)

    def _build(
        self, builder: Builder, terms: list[Derived], parameter: Floats, ended: bool
    ) -> None:
        """Build one block, and record its accrued interest, flaws and opening prices."""
        opening = priced = builder.build(terms, builder.now, parameter)
        rows, inputs = priced.numbers, priced.inputs
        self.accrued[rows] = priced.block.accrued
        if priced.block.CALIBRATION and inputs.volatility is None:
            self.parameter[rows] = parameter
        thinned = any(len(curve.nodes) < len(curve.terms.nodes) for curve in inputs.curves)
        self.flaws[rows] = [self._flaws(builder, one) for one in terms]
        self.flaws[rows] |= int(Flaw.ESTIMATED) * (priced.block.estimated | thinned)
        if ended:
            # Its last day had no close, or none yet. Later ticks cannot move it.
            self.flaws[rows] |= int(Flaw.EXPIRED)
        else:
            self.block_of[rows] = self._stacks.add(priced, terms)
            if inputs.underlying is None:
                self.driver[rows] = self._market.universe.numbers[inputs.curves[0].terms.symbol]
            else:
                self.driver[rows] = inputs.underlying
        # An input with no close leaves the opening price unknown, and so the day P&L at zero.
        if builder.last_close is not builder.now:
            opening = builder.build(terms, builder.last_close, parameter)
        self.opening[rows] = _finite(opening.value(builder.last_close.closing)[:, 0])
        if ended:
            self.price[rows] = _finite(priced.value(builder.last_close.closing)[:, 0])

    def _is_sound(self, terms: Derived) -> bool:
        """Check the terms again, since a symbol that they name may have been declared anew."""
        try:
            terms.check(self._market.universe.terms, self._market.settings.base_currency)
        except ValueError:
            return False
        return True

    def _flaws(self, builder: Builder, terms: Derived) -> int:
        """The `Flaw` bits for an old calibration, refused terms or an ambiguous split."""
        universe, history = self._market.universe, self._market.history
        numbers = [universe.numbers[name] for name in (terms.symbol, *terms.references())]
        calibrated = [
            n for n in numbers if getattr(universe.declared.get(n), "parameter", 0) is None
        ]
        return (
            int(Flaw.STALE) * any(NO_DAY < history.close_day[n] < history.day for n in calibrated)
            | int(Flaw.REFUSED_TERMS) * (not universe.refused.isdisjoint(numbers))
            | int(Flaw.ESTIMATED) * builder.split_since(terms, self._market.today - _SPLIT_DOUBT)
        )


def _finite(prices: Floats) -> Floats:
    return np.where(np.abs(prices) < _LARGEST_PRICE, prices, np.nan)
