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
from stream_risk.schema.inputs.instruments import Fx, Implied, Stock
from stream_risk.schema.outputs.reports import dimensions_of
from stream_risk.schema.paths import is_within

INTERACTION = "(interaction)"
"""What moving the factors together adds to moving each group alone."""

TIME_DECAY = "(time decay)"
"""What options lose over the horizon if nothing moves."""

_NONE = "(none)"
_FACTOR_DIMENSIONS = ("currency", "risk-type", "bucket", "factor")
_IMPLIED_TYPES = {"spread": "credit-spread", "volatility": "volatility", "basis": "other"}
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
    moved: Flags,
) -> dict[str, Floats]:
    """The vector of each part, given the symbols that are `moved`.

    They add up to the book's, with `TIME_DECAY` and `INTERACTION` where needed.
    """
    dimensions, declared = dimensions_of(by), priced.market.universe.declared.values()
    for label in (d.removeprefix("label:") for d in dimensions if "+" in d):
        if not any(label in terms.labels for terms in declared):
            raise InputError(f"by: {label} is no label, and what follows its + is no dimension")
    of_factors = [d for d in dimensions if d in _FACTOR_DIMENSIONS]
    of_holdings = [d for d in dimensions if d not in _FACTOR_DIMENSIONS]
    keys = [tuple(_holding_key(priced, book, row, d) for d in of_holdings) for row in rows]
    groups = {key: group for group, key in enumerate(dict.fromkeys(keys))}
    held = quantities(rows, numbers, [groups[key] for key in keys])

    factors = priced.pricer.factors[numbers]
    uses = priced.pricer.reads(priced.unit)[numbers] & moved[factors]
    buckets: dict[tuple[str, ...], list[int]] = {} if of_factors else {(): []}
    for symbol in np.unique(factors[uses]).tolist() if of_factors else ():
        buckets.setdefault(tuple(_factor_key(priced, symbol, d) for d in of_factors), []).append(
            symbol
        )
    if len(groups) * len(buckets) > _MAX_PARTS:
        raise InputError(f"by: {by} has over {_MAX_PARTS:,} parts; choose a smaller book")

    parts = {}
    still = vectors(held, np.zeros(len(moved), np.bool_)) if of_factors else np.zeros((1, 1))
    for bucket, symbols in buckets.items():
        moving = np.isin(np.arange(len(priced.unit.value)), symbols) if of_factors else None
        exposed = abs(held) @ (np.isin(factors, symbols) & uses).any(axis=1) > 0
        found = vectors(held, moving) - still
        for key, group in groups.items():
            if exposed[group] or not of_factors:
                names = dict(zip([*of_holdings, *of_factors], [*key, *bucket], strict=True))
                parts[" / ".join(names[d] for d in dimensions)] = found[group]
    if of_factors and parts:
        whole, least = vectors(held, None).sum(axis=0), 1e-10 * np.abs([*parts.values()]).max()
        if np.abs(decay := still.sum(axis=0)).max() > least:
            parts[TIME_DECAY] = decay
        if np.abs(rest := whole - np.sum(list(parts.values()), axis=0)).max() > least:
            parts[INTERACTION] = rest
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
        if isinstance(terms, Implied):
            return _IMPLIED_TYPES[terms.FACTOR]
        kind = node[0] if node and universe.kind(symbol) == "node" else terms or Stock
        usual = (
            "volatility"
            if pricer.derived.is_volatility[symbol]
            else getattr(kind, "RISK_TYPE", "other")
        )
        return getattr(terms, "risk_type", None) or usual
    if isinstance(terms, Fx):
        foreign = [currency for currency in (terms.base, terms.quote) if currency != pricer.base]
        return "-".join(foreign)
    return getattr(node[0], "currency", None) or pricer.base if node else pricer.currencies[symbol]
