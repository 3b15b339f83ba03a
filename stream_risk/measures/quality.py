"""Each book's `quality`: the flawed symbols behind its figures, by kind of flaw."""

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.pricing.priced_market import PricedMarket

# Keeps a result within one Kafka record. The last name in a cut list says how many are left out.
MAX_NAMES = 250

Quality = dict[str, list[str]]


def qualities(
    books: Ints, held: list[csc_array], factors: Ints, flaws: Ints, symbols: list[str]
) -> list[Quality]:
    """`held` are matrices with an entry wherever a book depends on an instrument."""
    found: list[Quality] = [{} for _ in books]
    present = int(np.bitwise_or.reduce(flaws, axis=None)) if len(books) else 0
    for flaw in map(int, Flaw(present)):
        for row, names in named(books, held, factors, flaws & flaw != 0, symbols).items():
            found[row][flaw_names(flaw)[0]] = names
    return found


def named(
    books: Ints,
    held: list[csc_array],
    factors: Ints,
    marked: Flags,
    symbols: list[str],
    most: int = MAX_NAMES,
) -> dict[int, list[str]]:
    """By place in `books`, the sorted names of the `marked` factors of what each one holds."""
    numbers = np.flatnonzero(marked.any(axis=1))
    if not len(numbers):
        return {}
    holders = csc_array((held[0].shape[0], len(numbers)))
    for matrix in held:
        part = matrix[:, numbers]
        holders += csc_array((np.ones(part.nnz), part.indices, part.indptr), shape=part.shape)
    rows, legs = np.nonzero(marked[numbers])
    culprits = [symbols[factor] for factor in factors[numbers[rows], legs].tolist()]
    names, columns = np.unique(np.array(culprits, dtype=object), return_inverse=True)
    blame = csc_array((np.ones(len(rows)), (rows, columns)), shape=(len(numbers), len(names)))
    blamed = (holders.tocsr()[books] @ blame).tocsr()
    blamed.sort_indices()
    found = {}
    for row in np.flatnonzero(np.diff(blamed.indptr)).tolist():
        chosen = blamed.indices[blamed.indptr[row] : blamed.indptr[row + 1]]
        found[row] = cut(names[chosen[:most]].tolist(), len(chosen))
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
        self._doubted = ((flaws & _ANY != 0) | self._young).any(axis=1)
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
