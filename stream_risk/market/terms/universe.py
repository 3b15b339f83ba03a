"""The known symbols and their terms. A symbol's number indexes every per-symbol array."""

import math
from copy import copy

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.mapping import DIFFERENCE
from stream_risk.schema.inputs.instruments import (
    ContractRoll,
    Factor,
    Future,
    Grid,
    Implied,
    Instrument,
    Quoted,
    Series,
    Stock,
)


class Universe:
    """Symbols are numbered as they are first seen, and never forgotten."""

    def __init__(self, capacity: float = math.inf) -> None:
        self._capacity = capacity
        self.symbols: list[str] = []
        self.numbers: dict[str, int] = {}
        self.declared: dict[int, Instrument] = {}
        self.nodes: dict[int, tuple[Grid, str]] = {}
        """For each node of a curve or a surface, that and the node's name in it."""
        self.implied: set[int] = set()
        """The symbols whose rows hold what their prices imply: see `pricing.own`."""
        self.revision = 0
        """Counts the declarations."""
        self.refused: set[int] = set()
        """Symbols whose latest terms were refused."""
        self.proxies: dict[int, tuple[int, float]] = {}
        self.splits: dict[int, list[tuple[int, float]]] = {}
        self.expiries: dict[int, int] = {}
        """The last day of each listed future that has one."""
        self.rolls: dict[int, list[ContractRoll]] = {}
        self.predecessors: dict[int, int] = {}
        """A future's predecessor is also its proxy, and so in turn are those before it."""
        self.dividends: dict[int, list[tuple[int, float]]] = {}
        """Ex-dates in order, each with its amount for a share after all splits."""
        self.former: dict[str, Instrument | None] = {}
        """The names that symbols have had, which `numbers` still has, with their terms then."""
        self.joined: dict[int, int] = {}
        """The numbers that a rename has emptied, each with the number that took its place."""

    def __len__(self) -> int:
        return len(self.symbols)

    def copy(self) -> "Universe":
        twin = Universe()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def number(self, symbol: str) -> int:
        number = self.numbers.get(symbol)
        if number is None:
            number = self.numbers[symbol] = len(self.symbols)
            self.symbols.append(symbol)
        return number

    def admit(self, *symbols: str) -> None:
        """Raises ValueError if there is no room for those that are new."""
        new = [symbol for symbol in symbols if symbol not in self.numbers]
        if new and len(self.symbols) + len(new) > self._capacity:
            raise ValueError(f"symbol: no room for {new[0]}: max_symbols is {self._capacity:,}")

    def terms(self, symbol: str) -> Instrument | None:
        return self.declared.get(self.numbers.get(symbol, -1))

    def declare(self, instrument: Instrument) -> set[int]:
        """Replace all the terms of a symbol. Returns the symbols whose history that can change."""
        number, changed = self.number(instrument.symbol), set()
        replaced, self.declared[number] = self.declared.get(number), instrument
        for symbol in instrument.references():
            self.number(symbol)
        self._forget_terms(number)
        if isinstance(instrument, Implied):
            self.implied.add(number)
        if isinstance(instrument, Series) and instrument.proxy is not None:
            self.proxies[number] = self.numbers[instrument.proxy], instrument.proxy_beta
        if isinstance(instrument, Stock) and instrument.splits:
            self.splits[number] = [(s.date.toordinal(), s.ratio) for s in instrument.splits]
        self._declare_future(number, instrument)
        if isinstance(instrument, Stock) and instrument.dividends:
            paid = sorted((one.date.toordinal(), one.amount) for one in instrument.dividends)
            self.dividends[number] = [(d, cash / self.split_factor(number, d)) for d, cash in paid]
        if isinstance(instrument, Grid) or isinstance(replaced, Grid):
            changed = set(self.nodes)
            curves = [terms for terms in self.declared.values() if isinstance(terms, Grid)]
            self.nodes = {
                self.numbers[symbol]: (curve, tenor)
                for curve in sorted(curves, key=lambda curve: curve.symbol)
                for tenor, symbol in curve.nodes.items()
            }
            changed |= set(self.nodes)
        return changed | {number}

    def _declare_future(self, number: int, terms: Instrument) -> None:
        for known in (self.expiries, self.rolls, self.predecessors):
            known.pop(number, None)
        if not isinstance(terms, Future):
            return
        if terms.expiry:
            self.expiries[number] = terms.expiry.toordinal()
        if terms.rolls:
            self.rolls[number] = terms.rolls
        if terms.predecessor:
            self.predecessors[number] = self.numbers[terms.predecessor]
            self.proxies[number] = self.predecessors[number], 1.0

    def present_name(self, symbol: str) -> str:
        return self.symbols[self.numbers[symbol]] if symbol in self.former else symbol

    def rename(self, old: str, new: str) -> set[int]:
        """Give a known symbol a new name, under which its terms must be declared next.

        Returns the symbols whose history that can change.
        """
        number, other = self.numbers[old], self.numbers.get(new)
        self.former.pop(new, None)
        self.former[old] = self.declared.get(number)
        self.symbols[number], self.numbers[new] = new, number
        if other is None or other == number:
            return {number}
        self.symbols[other] = f"{old} (renamed)"
        self.joined = {n: number if to == other else to for n, to in self.joined.items()}
        self.joined[other] = number
        self.numbers |= {name: number for name in self.former if self.numbers[name] == other}
        self.declared.pop(other, None)
        self._forget_terms(other)
        self._declare_future(other, Stock(symbol=old))
        readers = [
            terms for n, terms in self.declared.items() if n != number and new in terms.references()
        ]
        return {number, other}.union(*map(self.declare, readers))

    def _forget_terms(self, number: int) -> None:
        self.refused.discard(number)
        self.implied.discard(number)
        for table in (self.proxies, self.splits, self.dividends):
            table.pop(number, None)
        self.revision += 1

    def kind(self, number: int) -> str:
        """An instrument's type, or "node" for the node of a curve or a surface."""
        instrument = self.declared.get(number)
        if number in self.nodes and (instrument is None or isinstance(instrument, Factor)):
            return "node"
        return "stock" if instrument is None else instrument.type

    def has_returns(self, number: int) -> bool:
        """False for cash, curves, and instruments that are priced from other symbols."""
        return isinstance(self.declared.get(number), Quoted | None)

    def shift(self, number: int) -> float:
        """The declared price mapping, in the form that `models.mapping` takes."""
        instrument = self.declared.get(number)
        if isinstance(instrument, Quoted):
            return 0.0 if instrument.mapping == "log" else instrument.shift or DIFFERENCE
        if isinstance(instrument, Implied):
            return 0.0 if instrument.FACTOR == "volatility" else DIFFERENCE
        return self.nodes[number][0].shift if number in self.nodes else 0.0

    def split_factor(self, number: int, day: int) -> float:
        """How many shares one share of `day` is, after all declared splits.

        Inside the engine, prices are divided by this and quantities multiplied by it.
        """
        return math.prod(ratio for ex_day, ratio in self.splits.get(number, ()) if ex_day > day)

    def adjust(self, numbers: Ints, days: Ints, prices: Floats) -> None:
        """Adjust prices for splits, in place. `prices` and `days` have a row per symbol."""
        for row in np.flatnonzero(np.isin(numbers, list(self.splits))):
            for ex_day, ratio in self.splits[int(numbers[row])]:
                prices[row] /= np.where(days[row] < ex_day, ratio, 1.0)
