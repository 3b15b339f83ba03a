"""Calibrates any derived instruments of a market, by building the blocks that value them."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.pricing.blocks import Priced, build, split_since
from stream_risk.pricing.family import FAMILIES, Derived
from stream_risk.pricing.inputs import Quotes, Unpriced, ValuationDate
from stream_risk.pricing.own.calibration import Fit, fit
from stream_risk.schema.inputs.instruments import Grid


class Calibrator:
    """It is valid for one revision of the universe's terms."""

    terms: dict[int, Derived]
    """The derived instruments whose terms fit those of the symbols that they name."""
    defaults: Floats
    """By symbol, the parameter of an instrument that has no price of its own, or NaN."""
    reads: dict[int, Ints]
    """For each instrument, the symbols from which it is priced, through curves and underlyings."""

    def __init__(self, market: Market) -> None:
        """Read the terms of every derived instrument in `market`."""
        self._market, universe = market, market.universe
        derived = {n: one for n, one in universe.declared.items() if isinstance(one, Derived)}
        self.terms = {n: one for n, one in derived.items() if self._is_sound(one)}
        self.numbers = np.array(sorted(derived), np.int64)
        """All the derived instruments."""
        self.on_derived: set[int] = set()
        """Those that are priced from another."""
        self.defaults, self.reads = np.full(len(universe), np.nan), {}
        self._blocks, self._stacks = np.zeros((2, len(universe)), np.int64)
        blocks: dict[object, int] = {}
        stacks: dict[object, int] = {}
        for number, one in self.terms.items():
            given = one.parameter
            self.defaults[number] = FAMILIES[type(one)].UNCALIBRATED if given is None else given
            self._blocks[number] = first = blocks.setdefault(one.block_key(), number)
            if first == number:
                key = one.stack_key(universe.terms) or one.block_key()
                self._stacks[number] = stacks.setdefault(key, number)
                self.reads[number] = np.unique(np.array([*self._symbols_of(one)], np.int64))
            else:
                self._stacks[number], self.reads[number] = self._stacks[first], self.reads[first]
            if any(universe.numbers[getattr(one, field)] in derived for field in one.SYMBOLS):
                self.on_derived.add(number)

    def depends(self, number: int) -> list[int]:
        """The symbols whose terms or closes bear on what instrument `number`'s closes imply."""
        if number not in self.terms:
            return [number]
        universe, names = self._market.universe, self.terms[number].inputs()
        for name in names[:] if number in self.on_derived else ():
            names += named.references() if (named := universe.terms(name)) else []
        return [number, *self.reads[number].tolist(), *map(universe.numbers.__getitem__, names)]

    def inputs_of(self, numbers: Ints) -> Ints:
        """The sorted numbers of the symbols from which the instruments `numbers` are priced."""
        firsts = np.unique(self._blocks[numbers]).tolist()
        return np.unique(
            np.concatenate([np.zeros(0, np.int64), *map(self.reads.__getitem__, firsts)])
        )

    def closing(self, numbers: Ints, day: int, since: int | None = None) -> ValuationDate:
        """Gather the closes that some instruments are priced from.

        Args:
            numbers: The instruments' numbers.
            day: The ordinal of the valuation date. Each symbol has its last close up to then.
            since: Payments after the day with this ordinal still count. By default it is `day`.

        Returns:
            A valuation date on which other symbols have no price.
        """
        market, inputs = self._market, self.inputs_of(numbers)
        closes = np.full(len(market.universe), np.nan)
        found = market.history.prices_on(inputs, day)[1]
        closes[inputs] = np.where(np.isnan(found), self.defaults[inputs], found)
        days = date.fromordinal(day), date.fromordinal(since or day)
        return ValuationDate(market, *days, ~np.isnan(closes), closes)

    def blocks(self, numbers: Ints, when: ValuationDate) -> Iterator[tuple[Ints, Priced]]:
        """Build as few blocks as will value some instruments.

        Args:
            numbers: The numbers of instruments in `terms`.
            when: The valuation date.

        Returns:
            Each block, after its instruments' places in `numbers`. Unpriced ones are left out.
        """
        for stack in places_of(self._stacks[numbers]):
            try:
                yield stack, build([self.terms[n] for n in numbers[stack].tolist()], when)
            except Unpriced:
                blocks = places_of(self._blocks[numbers[stack]])
                for block in blocks if len(blocks) > 1 else ():
                    for places, priced in self.blocks(numbers[stack[block]], when):
                        yield stack[block[places]], priced

    def fit(
        self,
        numbers: Ints,
        prices: Floats,
        before: Floats,
        when: ValuationDate,
        quotes: Callable[[Ints], Quotes] | None = None,
    ) -> Fit:
        """Calibrate instruments to their own prices.

        Args:
            numbers: The numbers of instruments in `terms`, of shape (instruments,).
            prices, before: As in `calibration.fit`.
            when: The valuation date.
            quotes: Gives the inputs for some places in `numbers`. By default they are the closes.

        Returns:
            The fit of each. An instrument with an unpriced input has none, and nor has one whose
            terms may count other shares than its price does, because of a later split.
        """
        found = Fit(*(np.full(len(numbers), start) for start in (np.nan, np.nan, 0.0)))
        clear = np.flatnonzero(~self._split_after(numbers, when.today.toordinal()))
        for places, priced in self.blocks(numbers[clear], when):
            rows = clear[places]
            inputs = quotes(rows) if quotes else when.closing
            part = fit(priced, inputs, prices[rows], before[rows])
            for whole, own in zip(found, part, strict=True):
                whole[rows] = own
        return found

    def repeated(self, numbers: Ints, day: int) -> Flags:
        """Whether each of the instruments `numbers` closed on `day` as on the day before."""
        closes, size = self._market.closes, len(self._market.universe)
        place = bisect_left(closes.calendar, day)
        if not place or day not in closes.rows:
            return np.zeros(len(numbers), np.bool_)
        new, old = (closes.on(one, size)[numbers] for one in (day, closes.calendar[place - 1]))
        return np.asarray(new == old)

    def _split_after(self, numbers: Ints, day: int) -> Flags:
        if not self._market.universe.splits:
            return np.zeros(len(numbers), np.bool_)
        terms = map(self.terms.__getitem__, numbers.tolist())
        return np.array([split_since(self._market, one, day) for one in terms], np.bool_)

    def _is_sound(self, terms: Derived) -> bool:
        """Check the terms again, since a symbol that they name may have been declared anew."""
        try:
            terms.check(self._market.universe.terms, self._market.settings.base_currency)
        except ValueError:
            return False
        return True

    def _symbols_of(self, terms: Derived, depth: int = 0) -> Iterator[int]:
        """Only a bond option is priced from another derived instrument, so one level is enough."""
        universe = self._market.universe
        for name in terms.inputs():
            named = universe.terms(name)
            names = named.references() if isinstance(named, Grid) else [name]
            yield from map(universe.numbers.__getitem__, names)
            if isinstance(named, Derived) and not depth:
                yield from self._symbols_of(named, 1)


def places_of(keys: Ints) -> list[Ints]:
    """The places in `keys` of each distinct value."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
