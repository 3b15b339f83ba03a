"""The known symbols and their terms. A symbol's number indexes every per-symbol array."""

import math
from copy import copy

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.mapping import DIFFERENCE
from stream_risk.schema.instruments import Curve, Factor, Instrument, Quoted, Stock

# A rate is mapped as ln(4% + y): Zumbach (2006), §4.
_RATE_SHIFT = {"percent": 4.0, "fraction": 0.04}


class Universe:
    """Symbols are numbered as they are first seen, and never forgotten."""

    def __init__(self, capacity: float = math.inf) -> None:
        self._capacity = capacity
        self.symbols: list[str] = []
        self.numbers: dict[str, int] = {}
        self.declared: dict[int, Instrument] = {}
        self.nodes: dict[int, tuple[Curve, str]] = {}
        """For each node of a curve, the curve and the tenor."""
        self.refused: set[int] = set()
        """Symbols whose latest terms were refused."""
        self.proxies: dict[int, tuple[int, float]] = {}
        self.splits: dict[int, list[tuple[int, float]]] = {}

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
        self.refused.discard(number)
        self.proxies.pop(number, None)
        self.splits.pop(number, None)
        if isinstance(instrument, Quoted) and instrument.proxy is not None:
            self.proxies[number] = self.numbers[instrument.proxy], instrument.proxy_beta
        if isinstance(instrument, Stock) and instrument.splits:
            self.splits[number] = [(s.date.toordinal(), s.ratio) for s in instrument.splits]
        if isinstance(instrument, Curve) or isinstance(replaced, Curve):
            changed = set(self.nodes)
            curves = [terms for terms in self.declared.values() if isinstance(terms, Curve)]
            self.nodes = {
                self.numbers[symbol]: (curve, tenor)
                for curve in sorted(curves, key=lambda curve: curve.symbol)
                for tenor, symbol in curve.nodes.items()
            }
            changed |= set(self.nodes)
        return changed | {number}

    def kind(self, number: int) -> str:
        """An instrument's type, or "node" for the node of a curve."""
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
        return _RATE_SHIFT[self.nodes[number][0].units] if number in self.nodes else 0.0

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
