"""Splitting a book into parts: by what is held, by what moves it, or by both.

`position`, `book` and labels divide the holdings. The other dimensions divide the risk factors, as
in Mina and Xiao (2001), §7.2: a foreign share is partly an equity risk and partly an FX risk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rollup import split_factor
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.errors import InputError
from stream_risk.schema.instruments import Fx
from stream_risk.schema.paths import is_within

INTERACTION = "(interaction)"
"""What moving the factors together adds to moving each group alone."""

_NONE = "(none)"
_FACTOR_DIMENSIONS = ("currency", "risk-type", "bucket", "factor")
_RISK_TYPES = {"stock": "equity", "fx": "fx", "commodity": "commodity", "node": "interest-rate"}
_MAX_PARTS = 20_000


class Held(NamedTuple):
    book: str
    number: int
    quantity: float


def holdings(
    priced: PricedMarket, ledger: Ledger, book: str, before: int | None = None
) -> list[Held]:
    """What a book and its descendants hold, or held at the close of the day `before`."""
    books = {name for name in ledger.books if is_within(name, book)}
    if not books:
        raise InputError(f"book: there is no book {book}")
    found = []
    for number, holders in sorted(ledger.holdings.items()):
        factor = split_factor(priced.market, number)
        for name in sorted(holders.keys() & books):
            quantity = holders[name].quantity(factor)
            if before is not None:
                quantity -= sum(
                    f.quantity * factor(f.date) for f in holders[name].trades() if f.day > before
                )
            if quantity:
                found.append(Held(name, number, quantity))
    return found


def quantities(rows: list[Held], numbers: Ints, groups: list[int] | None = None) -> csc_array:
    """A row for each group of holdings, or one for them all, and a column for each of `numbers`."""
    groups = groups or [0] * len(rows)
    columns = np.searchsorted(numbers, [row.number for row in rows])
    values, places = np.array([row.quantity for row in rows]), (np.array(groups, np.int64), columns)
    return csc_array((values, places), shape=(max(groups, default=0) + 1, len(numbers)))


def split(
    priced: PricedMarket,
    book: str,
    rows: list[Held],
    numbers: Ints,
    by: str,
    vectors: Callable[[csc_array, Flags | None], Floats],
) -> dict[str, Floats]:
    """The vector of each part. They add up to the book's, with `INTERACTION` where needed."""
    dimensions = by.split("+")
    of_factors = [d for d in dimensions if d in _FACTOR_DIMENSIONS]
    of_holdings = [d for d in dimensions if d not in _FACTOR_DIMENSIONS]
    keys = [tuple(_holding_key(priced, book, row, d) for d in of_holdings) for row in rows]
    groups = {key: group for group, key in enumerate(dict.fromkeys(keys))}
    held = quantities(rows, numbers, [groups[key] for key in keys])

    factors, uses = priced.pricer.factors[numbers], priced.pricer.uses(priced.unit)[numbers]
    buckets: dict[tuple[str, ...], list[int]] = {} if of_factors else {(): []}
    for symbol in np.unique(factors[uses]).tolist() if of_factors else ():
        buckets.setdefault(tuple(_factor_key(priced, symbol, d) for d in of_factors), []).append(
            symbol
        )
    if len(groups) * len(buckets) > _MAX_PARTS:
        raise InputError(f"by: {by} has over {_MAX_PARTS:,} parts; choose a smaller book")

    parts = {}
    for bucket, symbols in buckets.items():
        moving = np.isin(np.arange(len(priced.unit.value)), symbols) if of_factors else None
        exposed = abs(held) @ (np.isin(factors, symbols) & uses).any(axis=1) > 0
        found = vectors(held, moving)
        for key, group in groups.items():
            if exposed[group] or not of_factors:
                names = dict(zip([*of_holdings, *of_factors], [*key, *bucket], strict=True))
                parts[" / ".join(names[d] for d in dimensions)] = found[group]
    if of_factors and parts:
        whole, summed = vectors(held, None).sum(axis=0), np.sum(list(parts.values()), axis=0)
        if np.abs(whole - summed).max() > 1e-10 * max(np.abs(p).max() for p in parts.values()):
            parts[INTERACTION] = whole - summed
    return parts


def _holding_key(priced: PricedMarket, book: str, row: Held, dimension: str) -> str:
    universe = priced.market.universe
    if dimension == "position":
        return universe.symbols[row.number]
    if dimension == "book":
        return "/".join(row.book.split("/")[: book.count("/") + 2])
    terms = universe.declared.get(row.number)
    return terms.labels.get(dimension.removeprefix("label:"), _NONE) if terms else _NONE


def _factor_key(priced: PricedMarket, symbol: int, dimension: str) -> str:
    universe, pricer = priced.market.universe, priced.pricer
    terms, node = universe.declared.get(symbol), universe.nodes.get(symbol)
    if dimension == "factor":
        return universe.symbols[symbol]
    if dimension == "bucket":
        return f"{node[0].symbol} {node[1]}" if node else _NONE
    if dimension == "risk-type":
        usual = _RISK_TYPES.get(universe.kind(symbol), "other")
        usual = "volatility" if symbol in pricer.derived.volatilities else usual
        return getattr(terms, "risk_type", None) or usual
    if isinstance(terms, Fx):
        foreign = [currency for currency in (terms.base, terms.quote) if currency != pricer.base]
        return "-".join(foreign)
    return (node[0].currency or pricer.base) if node else pricer.currencies[symbol]
