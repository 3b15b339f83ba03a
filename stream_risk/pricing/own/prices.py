"""Keeps each derived instrument's own row of the market at the parameter that its prices imply."""

from collections import defaultdict
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_DAY, NO_TIME
from stream_risk.market.market import Market
from stream_risk.market.own_prices import OwnPrices
from stream_risk.market.quality import Flaw
from stream_risk.market.ticks.prints import Band, settle
from stream_risk.pricing.inputs import Quotes, ValuationDate
from stream_risk.pricing.own.calibrator import Calibrator, places_of
from stream_risk.pricing.own.closes import ImpliedCloses
from stream_risk.pricing.own.past_marks import PastMarks

# Each instrument has its own column of inputs, so the work grows with the square of this.
_AT_ONCE = 32

# An option's tick is held as suspect if it more than doubles or halves the price plus this share of
# the principal. The share keeps a cheap option's ordinary moves within the band.
_OPTION_SHIFT, _OPTION_BAND = 0.01, 0.7
_NARROWEST_BAND = 0.01


class _Seen(NamedTuple):
    """An instrument's price at a moment, and the prices of its inputs then."""

    number: int
    day: int
    price: float
    inputs: Floats


class CalibratedPrices(OwnPrices):
    """The market calls this as it takes input and as it refreshes. Arrays have a row per symbol.

    An instrument's price is the model's at its row of `marks.price`, plus its `offset`.
    """

    closing: Floats
    """The market's last closes, with each derived instrument's parameter as it stood then."""
    closing_offset: Floats
    closed_on: Ints
    """The day of the instrument's last close in the model, even if it implied nothing."""
    blunt: Flags
    """That close is within reach of the model, but hardly depends on the parameter."""
    offset: Floats
    final: Floats
    """The price at the end of its last day, for an instrument whose last day is not yet closed."""
    flaws: Ints

    def __init__(self, market: Market) -> None:
        """Follow `market`, which is still being constructed."""
        super().__init__(market)
        self.past, self.implied = PastMarks(market), ImpliedCloses()
        self._calibrator: Calibrator | None = None
        self._terms_revision, self._declared_revision = -1, -1
        self._dates: tuple[int, ...] = ()
        self._declared: dict[int, object] = {}
        self._changed: dict[int, int] = {}
        """By symbol, the first day whose close or meaning has changed since the last refresh."""
        self._shares: dict[int, float] = {}
        self._waiting: defaultdict[int, set[int]] = defaultdict(set)
        """By input, the instruments whose calibration its next price may change."""
        self._fading: set[int] = set()
        """The options on their last day whose own tick counts until it is stale."""
        self._seen: dict[int, tuple[object, float, float]] = {}
        self._clear(np.zeros(0))

    def copy_from(self, later: OwnPrices, day: int) -> None:
        """Take what `later`, of a refreshed market, knows of the closes up to the ordinal `day`."""
        assert isinstance(later, CalibratedPrices)
        self.implied = later.implied.until(day)
        self._declared, self._shares = later._declared, later._shares

    @property
    def calibrator(self) -> Calibrator:
        """One for the terms as they are now."""
        universe = self._market.universe
        if self._calibrator is None or self._terms_revision != universe.revision:
            self._calibrator, self._terms_revision = Calibrator(self._market), universe.revision
            self.past.watch(self._calibrator.inputs_of(np.array([*self._calibrator.terms], int)))
        return self._calibrator

    def tick_log(self) -> PastMarks | None:
        """Where to log the ticks that are about to be taken. None if nothing needs them."""
        return self.past if self.calibrator.terms else None

    def note_close(self, number: int, day: int) -> None:
        """Note that the symbol `number` has a new or corrected close on the ordinal `day`."""
        if day < self._changed.get(number, day + 1):
            self._changed[number] = day

    def outdated(self) -> dict[int, int]:
        """Forget what new closes and terms have overtaken.

        Returns:
            For each instrument that is affected, the ordinal of the first day that is.
        """
        market, universe = self._market, self._market.universe
        calibrator, changed, self._changed = self.calibrator, self._changed, {}
        if self._declared_revision != universe.revision:
            declared = universe.declared.items()
            changed |= {n: NO_DAY for n, one in declared if self._declared.get(n) is not one}
            self._declared, self._declared_revision = dict(declared), universe.revision
        shares = {n: universe.split_factor(n, market.terms_day_of(n)) for n in universe.splits}
        changed |= {n: NO_DAY for n, _ in shares.items() ^ self._shares.items()}
        self._shares = shares
        if not changed:
            return {}
        found = {}
        for number in universe.implied & market.closes.latest.keys():
            if days := [changed[n] for n in calibrator.depends(number) if n in changed]:
                found[number] = min(days)
        self.implied.forget(found)
        return found

    def imply(self, numbers: Ints, days: Ints, prices: Floats) -> None:
        """Replace derived instruments' closes by the parameters that they imply, in place.

        Args:
            numbers: Symbol numbers, of shape (symbols,).
            days, prices: The ordinal and the price of each close, with a row per symbol.
        """
        rows = np.isin(numbers, self.calibrator.numbers).reshape(-1, *[1] * (prices.ndim - 1))
        where = np.nonzero(rows & ~np.isnan(prices))
        if len(where[0]):
            closes = numbers[where[0]], days[where], prices[where]
            prices[where] = self.implied.imply(self.calibrator, *closes)

    def settle(self, changed: Ints | None) -> Ints:
        """Set the marks of derived instruments, after those of the quoted symbols.

        Args:
            changed: The symbols that have new ticks or closes. None if all marks were settled anew.

        Returns:
            The numbers of the instruments whose marks were set.
        """
        market, calibrator = self._market, self.calibrator
        if changed is None:
            self._open()
        if not len(calibrator.numbers):
            return calibrator.numbers
        if changed is None or market.dates != self._dates:
            self._dates, self._seen, self._waiting = market.dates, {}, defaultdict(set)
            due = set(calibrator.numbers.tolist())
        else:
            due = set(changed[np.isin(changed, calibrator.numbers, kind="table")].tolist())
            due |= self._fading if len(changed) else set()
            for number in self._waiting.keys() & set(changed.tolist()) if self._waiting else ():
                due |= self._waiting.pop(number)
        # What is priced from another derived instrument comes after it.
        later = due & calibrator.on_derived
        self._settle(due - later)
        for number in self._waiting.keys() & due:
            later |= self._waiting.pop(number)
        self._settle(later)
        self.past.trim()
        return np.array(sorted(due | later), np.int64)

    def level_at(self, number: int, price: float) -> float:
        """The parameter at which instrument `number` has the clean `price` now; NaN if none."""
        if number not in self.calibrator.terms:
            return np.nan
        market, numbers = self._market, np.array([number])
        prices, before = price - self.offset[numbers], market.marks.price[numbers]
        when = self._dated(market.today_of(number))
        return float(self.calibrator.fit(numbers, prices, before, when)[0][0])

    def price_at(self, number: int) -> float:
        """The clean price of instrument `number` at the current marks; NaN if it has none."""
        if number in self.calibrator.terms and self._market.today != NO_DAY:
            when = self._dated(self._market.today_of(number))
            for _, priced in self.calibrator.blocks(np.array([number]), when):
                value = priced.value(when.closing)[0, 0] + self.offset[number]
                return float(value - priced.block.accrued[0])
        return np.nan

    def _clear(self, closes: Floats) -> None:
        self.closing, self.final = closes.copy(), np.full(len(closes), np.nan)
        self.closing_offset, self.offset = np.zeros((2, len(closes)))
        self.flaws, self._closing_flaws, self.closed_on = np.zeros((3, len(closes)), np.int64)
        self.blunt = np.zeros(len(closes), np.bool_)

    def _open(self) -> None:
        """Find each instrument's parameter and offset at the last close."""
        market, calibrator, size = self._market, self.calibrator, len(self._market.universe)
        history, numbers = market.history, calibrator.numbers
        self._clear(history.close)
        if not len(numbers):
            return
        self.implied.forget_before(min(market.closes.calendar[:1], default=NO_DAY))
        days, prices = market.closes.at_or_before(history.day, numbers, size)
        self.closed_on[numbers] = days
        given = [
            n in calibrator.terms and calibrator.terms[n].parameter is not None
            for n in numbers.tolist()
        ]
        unknown = numbers[np.isnan(history.close[numbers]) & ((days == NO_DAY) | given)]
        self.closing[unknown] = calibrator.defaults[unknown]
        missed = (days != NO_DAY) & np.isnan(history.prices_on(numbers, history.day)[1])
        missed &= np.isin(numbers, list(calibrator.terms))
        for rows in places_of(days[missed]):
            own, day = numbers[missed][rows], int(days[missed][rows[0]])
            when = calibrator.closing(own, day)
            fit = calibrator.fit(own, prices[missed][rows], self.closing[own], when)
            implied, level, offset = fit
            self.blunt[own] = np.isnan(implied) & ~np.isnan(level)
            self.closing[own] = np.where(np.isnan(level), self.closing[own], level)
            self.closing_offset[own] = offset
            self._closing_flaws[own] = int(Flaw.SUSPECT) * np.isnan(level)
        # A price is stale once its inputs have closed without it, unless it shares its factor.
        for number in numbers[(days != NO_DAY) & (days < history.day)].tolist():
            if number in calibrator.terms and not calibrator.terms[number].shares_factor:
                newest = history.close_day[calibrator.reads[number]].max()
                self._closing_flaws[number] |= int(Flaw.STALE) * (self.closed_on[number] < newest)

    def _settle(self, due: set[int]) -> None:
        if not due:
            return
        market, marks, terms = self._market, self._market.marks, self.calibrator.terms
        numbers = np.array(sorted(due), np.int64)
        marks.price[numbers], marks.ticked[numbers] = self.closing[numbers], False
        self.offset[numbers] = self.closing_offset[numbers]
        self.flaws[numbers] = self._closing_flaws[numbers]
        ticked = marks.recent.newest(numbers)[0] > NO_TIME
        seen, ended = [], []
        self._fading -= due
        for number, has_ticks in zip(numbers.tolist(), ticked.tolist(), strict=True):
            last = terms[number].last_date.toordinal() if number in terms else NO_DAY
            if last <= market.history.day:
                self.past.unpin(number, ~number)
                continue
            today = market.today_of(number)
            if last <= today:
                self.offset[number] = 0.0
            if (has_ticks or number in market.closes.latest) and (one := self._newest(number)):
                seen.append(one)
            if last < today:
                ended.append(number)
        self._calibrate(seen)
        for number in ended:
            self._finish(number)

    def _newest(self, number: int) -> _Seen | None:
        """An instrument's mark, if that is newer than its last close in the model."""
        market, marks, terms = self._market, self._market.marks, self.calibrator.terms[number]
        day, price = market.closes.latest.get(number, (NO_DAY, np.nan))
        closed = marks.closed_at(number)
        if terms.FACTOR == "volatility":
            width = _OPTION_SHIFT * terms.principal
            band = Band(width, _OPTION_BAND, width)
        else:
            share = max(market.settings.tick_band_floor, _NARROWEST_BAND)
            band = Band(np.nan, 0.0, share * np.fmax(terms.principal, abs(price)))
        ticks = [tick for tick in marks.recent.of(number) if tick[0] > closed]
        (moment, price), held = settle((closed, price), ticks, band)
        self.flaws[number] |= int(Flaw.SUSPECT) * held
        if moment > closed:
            day, marks.time[number], marks.ticked[number] = (
                market.timetable.of(number).date_of(moment),
                moment,
                True,
            )
        elif day == self.closed_on[number]:
            return None
        self.flaws[number] = int(Flaw.SUSPECT) * held
        if moment > closed and not self.closed_on[number]:
            self.flaws[number] |= int(Flaw.NO_CLOSE)
        if moment > closed and terms.FACTOR == "volatility" and day >= terms.last_date.toordinal():
            # The model has no time left, so the tick's time value cannot follow the market.
            if moment < market.clock - market.settings.stale_after:
                return None
            self._fading.add(number)
        return _Seen(number, day, price, self._inputs_at(number, number, moment))

    def _inputs_at(self, number: int, holder: int, moment: float) -> Floats:
        snapshot = self.past.at(holder, self.calibrator.reads[number], moment)
        self.flaws[number] |= int(Flaw.ESTIMATED) * (not snapshot.exact)
        for symbol in snapshot.open.tolist():
            self._waiting[symbol].add(number)
        return snapshot.prices

    def _calibrate(self, seen: list[_Seen]) -> None:
        def key(one: _Seen) -> object:
            return one.day, one.price, one.inputs.tobytes()

        by_day: defaultdict[int, list[_Seen]] = defaultdict(list)
        for one in seen:
            if self._seen.get(one.number, (None,))[0] != key(one):
                by_day[one.day].append(one)
        for day, due in by_day.items():
            when = self._dated(day)
            for start in range(0, len(due), _AT_ONCE):
                some = due[start : start + _AT_ONCE]
                numbers = np.array([one.number for one in some])
                prices, quotes = np.array([one.price for one in some]), partial(self._quotes, some)
                fit = self.calibrator.fit(numbers, prices, self.closing[numbers], when, quotes)
                for one, level, offset in zip(some, fit.level, fit.offset, strict=True):
                    self._seen[one.number] = key(one), level, offset
        for number, *_ in seen:
            _, level, offset = self._seen[number]
            if np.isnan(level):
                self.flaws[number] |= int(Flaw.SUSPECT)
            else:
                self._market.marks.price[number], self.offset[number] = level, offset

    def _finish(self, number: int) -> None:
        """Price an instrument on its inputs at the end of its last day. Nothing later moves it."""
        market, last = self._market, self.calibrator.terms[number].last_date.toordinal()
        seen = _Seen(
            number,
            last,
            np.nan,
            self._inputs_at(number, ~number, market.timetable.of(number).closes(last)),
        )
        when, numbers = (
            self._dated(market.today_of(number), market.history.day or last - 1),
            np.array([number]),
        )
        closed = market.closes.latest.get(number, (NO_DAY,))[0] == last
        self.final[number] = np.nan
        for _, priced in self.calibrator.blocks(numbers, when):
            value = priced.value(self._quotes([seen], np.zeros(1, np.int64)))[0, 0]
            self.final[number] = value + self.offset[number] * closed

    def _dated(self, day: int, since: int | None = None) -> ValuationDate:
        """A valuation date at the current marks. By default that day's payments have been made."""
        prices = self._market.marks.price
        days = date.fromordinal(day), date.fromordinal(since or day)
        return ValuationDate(self._market, *days, ~np.isnan(prices), prices, live=True)

    def _quotes(self, seen: list[_Seen], places: Ints) -> Quotes:
        """A column for each of some `places` in `seen`."""
        chosen = [seen[place] for place in places.tolist()]
        own = np.array([one.number for one in chosen])
        symbols = np.union1d(self.calibrator.inputs_of(own), own)
        table = np.repeat(self._market.marks.price[symbols, None], len(chosen), axis=1)
        for column, one in enumerate(chosen):
            table[np.searchsorted(symbols, self.calibrator.reads[one.number]), column] = one.inputs
        return Quotes(lambda numbers: table[np.searchsorted(symbols, numbers)], paired=True)


def own_prices_of(market: Market) -> CalibratedPrices:
    """The own prices of `market`, which must have been made with them, as an engine's is."""
    assert isinstance(market.own_prices, CalibratedPrices)
    return market.own_prices
