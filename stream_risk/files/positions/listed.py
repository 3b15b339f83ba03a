"""The terms of held options that have none but their OCC symbols."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from stream_risk.api.batch import Batch, Data
from stream_risk.files.choices import chosen
from stream_risk.files.positions.occ import Contract, contract, root_of
from stream_risk.files.positions.sizes import Terms
from stream_risk.files.reports import FileReport, Stated
from stream_risk.market.terms.amendments import folded
from stream_risk.pricing.catalogue import INSTRUMENTS, in_declaration_order
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Curve, Instrument, Stock
from stream_risk.schema.inputs.prices import PriceHistory
from stream_risk.schema.settings import RiskSettings

_SHARES = 100
_RECENT_DAYS = 10
_READ = "these were read as American options on 100 shares"


def with_listed_options(
    terms: Terms,
    reports: Sequence[FileReport],
    history: PriceHistory,
    settings: RiskSettings,
    live: Mapping[str, Instrument] | None = None,
) -> Terms:
    """Add the terms that OCC symbols give, and copy closes that come under another spelling.

    Args:
        terms: Those of --instruments, each with its place.
        reports: Of the files that have been read.
        history: The closes, which are changed in place.
        settings: For the base currency.
        live: For a load, the terms that the service has. It may have closes for any symbol.
    """
    held = [
        (file, symbol, stated, found)
        for file, report in enumerate(reports)
        for symbol, stated in report.stated.items()
        if (found := contract(symbol))
    ]
    if not held:
        return terms
    declared = folded((one for _, one in in_declaration_order(terms)), live or {})
    listing = _Listing(declared, history, is_load=live is not None)
    added: dict[str, tuple[str, Instrument]] = {}
    notes: defaultdict[tuple[int, str], list[str]] = defaultdict(list)
    quoted: dict[str, tuple[int, float]] = {}
    for file, symbol, stated, found in held:
        listing.share_closes(symbol, found)
        if symbol in declared or symbol in added:
            continue
        own, note = listing.terms(symbol, found, stated, reports[file])
        notes[file, note].append(symbol)
        if own:
            added[symbol] = stated.place, own
            if note.startswith(_READ) and symbol not in listing.closed:
                quoted[symbol] = file, stated.unit / _SHARES or stated.price
    prices = {symbol: price for symbol, (_, price) in quoted.items() if price}
    known = [("", one) for one in declared.values()]
    implied = _volatilities(prices, [*known, *added.values()], history, settings)
    for symbol, (file, _) in quoted.items():
        note = "these have no volatility until they have prices of their own"
        if symbol in implied:
            where, own = added[symbol]
            added[symbol] = where, own.model_copy(update={"volatility": implied[symbol]})
            note = f"the file's prices, taken to be of {max(history)}, gave the volatilities of"
        notes[file, note].append(symbol)
    for (file, note), symbols in notes.items():
        reports[file].note_each(note, symbols)
    return [*terms, *added.values()]


class _Listing:
    """The symbols that have closes or terms, by the contract or the root that they stand for."""

    def __init__(
        self, declared: Mapping[str, Instrument], history: PriceHistory, is_load: bool
    ) -> None:
        self._declared, self._history, self._is_load = declared, history, is_load
        self.closed: set[str] = set().union(*history.values())
        self._names: defaultdict[object, list[str]] = defaultdict(list)
        for symbol in sorted(self.closed | declared.keys()):
            self._names[contract(symbol) or root_of(symbol)].append(symbol)

    def share_closes(self, symbol: str, found: Contract) -> None:
        """Give `symbol` the closes that the same contract has under other spellings."""
        for other in self._names[found]:
            if other != symbol and other in self.closed:
                self.closed.add(symbol)
                for day in self._history.values():
                    if other in day:
                        day.setdefault(symbol, day[other])

    def terms(
        self, symbol: str, found: Contract, stated: Stated, report: FileReport
    ) -> tuple[Instrument | None, str]:
        """Those of an undeclared `symbol`, if they are sure, and what to tell the user."""
        if other := next((name for name in self._names[found] if name in self._declared), None):
            own = self._declared[other].model_copy(update={"symbol": symbol})
            return own, "these took the terms of the same symbol in another spelling"
        names = self._names[found.root]
        underlying = names[0] if len(names) == 1 else found.root
        if doubt := found.doubt or self._doubt(symbol, underlying, stated):
            return None, f"these options {doubt}, so give their terms in --instruments"
        item = {"symbol": symbol, "type": "option", "exercise": "american", "multiplier": _SHARES}
        item |= {"underlying": underlying, "right": found.right, "strike": found.strike}
        rate = chosen("option-rate", report.path)
        own = INSTRUMENTS.parse(item | {"expiry": found.expiry} | self._rate(rate), stated.place)
        return own, _READ if rate else f"{_READ}, with no interest (see --option-rate)"

    def _doubt(self, symbol: str, underlying: str, stated: Stated) -> str:
        stock = self._declared.get(underlying)
        if stock and not (isinstance(stock, Stock) and stock.multiplier == 1):
            return "are on something other than a share"
        may_be_live = self._is_load and (stock or symbol not in self.closed)
        if underlying not in self.closed and not may_be_live:
            return "have no closes for their underlying"
        size = stated.size or stated.ratio or _SHARES
        if not math.isclose(size, _SHARES, rel_tol=0.25 * (not stated.size)):
            return "are not for 100 shares by their rows"
        return ""

    def _rate(self, answer: str | None) -> dict[str, object]:
        if isinstance(self._declared.get(answer or ""), Curve):
            return {"curve": answer}
        try:
            rate = float((answer or "0").removesuffix("%")) / (100 if "%" in (answer or "") else 1)
        except ValueError:
            rate = math.nan
        if not abs(rate) < 1:
            raise InputError(f"--option-rate {answer}: write a declared curve, or such as 4%")
        return {"rate": rate}


def _volatilities(
    prices: dict[str, float], terms: Terms, history: PriceHistory, settings: RiskSettings
) -> dict[str, float]:
    """What options' `prices` imply at the last closes. One at its payoff takes the least."""
    if not (prices and history):
        return {}
    by_symbol = {one.symbol: (place, one) for place, one in terms}
    needed = set(prices)
    for _ in range(3):  # an underlying or a curve, and then what those name
        needed |= {name for s in needed & by_symbol.keys() for name in by_symbol[s][1].references()}
    days = sorted(history)[-_RECENT_DAYS:]
    closes = {day: {s: p for s, p in history[day].items() if s in needed} for day in days}
    closes[days[-1]] |= prices
    own = [placed for symbol, placed in by_symbol.items() if symbol in needed]
    found = Batch(settings, Data(closes, instruments=own)).prices()
    return {one.symbol: one.parameter for one in found if one.symbol in prices and one.parameter}
