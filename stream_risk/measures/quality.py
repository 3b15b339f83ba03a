"""Each book's `quality`: the flawed symbols behind its figures, by kind of flaw."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Flags, Floats, Ints, any_column
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.portfolio.columns import ranges
from stream_risk.pricing.priced_market import PricedMarket

# Keeps a result within one Kafka record. The last name in a cut list says how many are left out.
MAX_NAMES = 250

Quality = dict[str, list[str]]
Holdings = Sequence[csc_array | csr_array]
"""Matrices with an entry wherever a book depends on an instrument."""


class Blame:
    """The `marked` factors of each instrument, in the order of their names."""

    def __init__(self, factors: Ints, marked: Flags, symbols: list[str]) -> None:
        rows, legs = np.divmod(np.flatnonzero(marked), marked.shape[1])
        culprits = sorted(np.unique(factors[rows, legs]).tolist(), key=symbols.__getitem__)
        self._names = np.array([symbols[number] for number in culprits], dtype=object)
        places = np.zeros(len(symbols), np.int64)
        places[culprits] = np.arange(len(culprits))
        self._places, self._starts = (
            places[factors[rows, legs]],
            np.zeros(len(marked) + 1, np.int64),
        )
        self._starts[1:] = np.cumsum(np.bincount(rows, minlength=len(marked)))

    def of(self, books: Ints, held: Holdings, most: int = MAX_NAMES) -> dict[int, list[str]]:
        """By place in `books`, the sorted names of the marked factors of what each one holds."""
        if not (count := len(self._names)):
            return {}
        keys = []
        for matrix in (matrix.tocsr() for matrix in held):
            first, last = matrix.indptr[books], matrix.indptr[books + 1]
            numbers = matrix.indices[ranges(first, last)]
            holders = np.repeat(np.arange(len(books)), last - first)
            first, last = self._starts[numbers], self._starts[numbers + 1]
            keys.append(
                np.repeat(holders * count, last - first) + self._places[ranges(first, last)]
            )
        blamed = np.sort(np.concatenate(keys))
        rows, places = np.divmod(blamed[np.diff(blamed, prepend=-1) != 0], count)
        edges = [*np.flatnonzero(np.diff(rows, prepend=-1)).tolist(), len(rows)]
        return {
            int(rows[start]): cut(self._names[places[start:end][:most]].tolist(), end - start)
            for start, end in pairwise(edges)
        }


class Flawed:
    """A `Blame` for each kind of flaw that there is."""

    def __init__(self, factors: Ints, flaws: Ints, symbols: list[str]) -> None:
        present = map(int, Flaw(int(np.bitwise_or.reduce(flaws, axis=None))))
        self._blames = {flaw_names(n)[0]: Blame(factors, flaws & n != 0, symbols) for n in present}

    def of(self, books: Ints, held: Holdings) -> list[Quality]:
        found: list[Quality] = [{} for _ in books]
        held = [matrix.tocsr() for matrix in held] if self._blames else []
        for kind, blame in self._blames.items():
            for row, names in blame.of(books, held).items():
                found[row][kind] = names
        return found


def cut(kept: list[str], count: int) -> list[str]:
    return kept if count <= len(kept) else [*kept, f"+{count - len(kept)} more"]


def merged(first: Quality, second: Quality) -> Quality:
    return first | {k: list(dict.fromkeys([*first.get(k, ()), *v])) for k, v in second.items()}


_MAX_NAMES = 20
_ALWAYS = (Flaw.UNPRICED, Flaw.REFUSED_TERMS, Flaw.CHANGED_TERMS, Flaw.OUTSIDE_MODEL)
_ANY = sum(_ALWAYS) | int(Flaw.NO_HISTORY | Flaw.STALE | Flaw.GAPS | Flaw.SUSPECT | Flaw.NO_CLOSE)


class DataQuality:
    """The flaws of every instrument's factors at one moment, and which of them matter."""

    def __init__(self, priced: PricedMarket, flaws: Ints) -> None:
        self._priced, self._flaws = priced, flaws
        counts = priced.market.history.counts[priced.pricer.factors]
        young = (counts > 0) & (counts < priced.market.settings.warm_up_days)
        self._young = young & priced.pricer.uses(priced.unit) if young.any() else young
        self._doubted = any_column((flaws & _ANY != 0) | self._young)
        self.any, self.flagged = bool(self._doubted.any()), bool(flaws.any())

    def of_holdings(
        self, numbers: Ints, quantities: Floats, needs_close: bool, modelled: bool
    ) -> Quality:
        """What is left out always counts. What is stale or thin counts if it is material.

        A figure is `modelled` if it rests on the history of returns.
        """
        if not self._doubted[numbers].any():
            return {}
        flaws = self._flaws[numbers]
        marked: dict[str, Flags] = {
            flaw_names(int(flaw))[0]: flaws & int(flaw) != 0
            for flaw in (*_ALWAYS, *([Flaw.NO_HISTORY] if needs_close else []))
        }
        partial = {"stale": flaws & int(Flaw.STALE) != 0, "suspect": flaws & int(Flaw.SUSPECT) != 0}
        if modelled:
            partial["warming_up"] = self._young[numbers]
            partial["gaps"] = flaws & int(Flaw.GAPS) != 0
        elif needs_close:
            partial["no_close"] = flaws & int(Flaw.NO_CLOSE) != 0
        sizes, totals = self._priced.pricer.sizes(self._priced.unit, numbers)
        sizes *= np.abs(quantities[:, None])
        allowed = self._priced.market.settings.doubtful_share * (totals @ np.abs(quantities))
        marked |= {kind: where for kind, where in partial.items() if sizes[where].sum() > allowed}
        factors = self._priced.pricer.factors[numbers]
        found = {kind: factors[where] for kind, where in marked.items() if where.any()}
        return {kind: names_of(own, self._priced) for kind, own in found.items()}


def names_of(symbols: Ints, priced: PricedMarket) -> list[str]:
    """The sorted names of some symbols, cut to the few that an alert has room for."""
    names = sorted(priced.market.universe.symbols[n] for n in np.unique(symbols).tolist())
    return cut(names[:_MAX_NAMES], len(names))
