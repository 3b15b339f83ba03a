"""Reconciles what files say of a unit's worth with the closes and the declared terms."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from stream_risk.files.cells.headings import answer
from stream_risk.files.cells.numbers import currency_of
from stream_risk.files.positions.values import PER_HUNDRED, ROUND_PAR
from stream_risk.files.reports import FileReport, Stated
from stream_risk.market.terms.amendments import Amendment, folded
from stream_risk.pricing.catalogue import in_declaration_order
from stream_risk.pricing.family import Derived
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Cash, Future, Instrument, Stock
from stream_risk.schema.inputs.prices import PriceHistory

Terms = list[tuple[str, Instrument]]

_RECENT_DAYS = 260
_FAR, _NEAR = 1.8, 1.1
"""Factors beyond the range of the recent closes. The first is just short of a 2-for-1 split."""


def with_stated_sizes(
    terms: Terms,
    reports: Iterable[FileReport],
    history: PriceHistory,
    live: Mapping[str, Instrument] | None = None,
) -> Terms:
    """Add to the terms the multipliers, and the balances of cash, that files of positions show.

    Args:
        terms: Those of --instruments, each with its place.
        reports: Of the files that have been read.
        history: The closes, which tell a contract's size from a misread row.
        live: For a load, the terms that the service has. It may have closes for any symbol.

    Raises:
        InputError: If a holding would be given another value than its file shows.
    """
    declared = folded((one for _, one in in_declaration_order(terms)), live or {})
    amended = {one.symbol for _, one in terms if isinstance(one, Amendment)}
    standing = (live or {}).keys() - {one.symbol for _, one in terms if one.symbol not in amended}
    recent = [history[day] for day in sorted(history)[-_RECENT_DAYS:]]
    added: dict[str, tuple[str, Instrument]] = {}
    for report in reports:
        notes: defaultdict[str, list[str]] = defaultdict(list)
        is_converted = _has_one_rate(report.stated.values())
        for symbol, stated in report.stated.items():
            closes = [abs(day[symbol]) for day in recent if symbol in day]
            if stated.kind == "cash":
                if not closes and symbol not in declared:
                    currency = report.currencies.get(symbol)
                    currency = symbol if currency_of(symbol) == symbol else currency
                    declared[symbol] = Cash(symbol=symbol, type="cash", currency=currency)
                    added[symbol] = stated.place, declared[symbol]
                    notes["these count as cash"].append(symbol)
                continue
            if not closes and live is None and not isinstance(declared.get(symbol), Derived):
                continue  # it is unpriced, whatever its size
            case = _Case(symbol, stated, declared.get(symbol), closes)
            size, doubt = case.settle(is_converted)
            if doubt:
                notes[doubt].append(symbol)
            if size != case.size and symbol in standing:
                raise InputError(
                    f"{stated.place}: {symbol}: the file makes a unit worth {size:g} times its "
                    f"price, but its terms in the service make it {case.size:g} times. To change "
                    f"them for every book, give it the multiplier {size:g} in --instruments"
                )
            if size != case.size:
                declared[symbol] = case.with_size(size)
                added[symbol] = stated.place, declared[symbol]
                notes["took these multipliers from the file"].append(f"{symbol} {size:g}")
        for text, symbols in notes.items():
            report.note_each(text, symbols)
    kept = [(p, one) for p, one in terms if one.symbol not in added or one.symbol in amended]
    for place, one in added.values():
        change = {"symbol": one.symbol, "update": True, "multiplier": getattr(one, "multiplier", 1)}
        kept.append((place, Amendment.model_validate(change) if one.symbol in amended else one))
    return kept


def _has_one_rate(stated: Iterable[Stated]) -> bool:
    """Whether all values differ from quantity times price as by one exchange rate."""
    ratios = [one.ratio for one in stated]
    if len(ratios) < 2 or max(ratios) > 1.01 * min(ratios) or not ratios[0]:
        return False
    rate = max(ratios[0], 1 / ratios[0])
    return not math.isclose(rate, round(rate), rel_tol=0.002)


class _Case:
    def __init__(
        self, symbol: str, stated: Stated, terms: Instrument | None, closes: list[float]
    ) -> None:
        self._symbol, self._stated, self._terms = symbol, stated, terms
        self._closes = closes
        self.size: float = terms.size if isinstance(terms, Derived) else 1.0
        self.size = getattr(terms, "multiplier", self.size)
        self._is_open = terms is None or (
            hasattr(terms, "multiplier") and "multiplier" not in terms.model_fields_set
        )

    def with_size(self, size: float) -> Instrument:
        if self._terms:
            return self._terms.model_copy(update={"multiplier": size})
        if self._stated.kind == "future":
            return Future(symbol=self._symbol, type="future", multiplier=size)
        return Stock(symbol=self._symbol, multiplier=size)

    def settle(self, is_converted: bool) -> tuple[float, str]:
        """The size of a unit, and any doubt that is too slight for a refusal."""
        stated = self._stated
        is_sized = stated.size not in (0, 1)
        is_borne_out = self._is_open and is_sized and self._is_price(stated.price, _FAR)
        margin = _NEAR if stated.ratio or is_sized else _FAR
        if self._is_price(stated.unit / self.size, margin) and not is_borne_out:
            return self.size, ""
        if is_sized:
            return self._checked(stated.size), ""
        if not self._is_open:
            return self.size, ""
        # The closes stand in for a price column that is missing, or is in other units.
        for size in (PER_HUNDRED, 100.0) if stated.kind == "option" else (PER_HUNDRED,):
            if self._is_price(stated.unit / size, _NEAR):
                return size, ""
        if not stated.size and (
            stated.kind == "future" or (stated.kind == "option" and self._closes)
        ):
            raise self._fault(
                f"the file lists it as {stated.kind}, with no size", "of its contract"
            )
        may_be_par = stated.quantity % ROUND_PAR == 0 and any(map(str.isdigit, self._symbol))
        if stated.kind == "bond" and not stated.unit and may_be_par:
            raise self._fault(
                "it is a bond, and its quantity may be par or a number of bonds",
                "0.01 if the quantity is par and the price is per 100",
            )
        return 1.0, self._doubt(is_converted)

    def _is_price(self, price: float, margin: float) -> bool:
        """Whether the recent closes come within a factor of `margin` of it."""
        closes = self._closes
        return bool(price and closes) and min(closes) / margin <= price <= max(closes) * margin

    def _checked(self, size: float) -> float:
        stated, closes = self._stated, self._closes
        shown = f"the file makes a unit worth {size:g} times its price"
        if not self._is_open:
            has_face = hasattr(self._terms, "face")
            if math.isclose(size, self.size) or not (
                has_face or hasattr(self._terms, "multiplier")
            ):
                return self.size
            right = f"face {100 * size:g}" if has_face else f"multiplier {size:g}"
            raise InputError(
                f"{stated.place}: {self._symbol}: {shown}, but its terms make it {self.size:g} "
                f"times; give it the {right} in --instruments"
            )
        if closes and stated.price and not self._is_price(stated.price, _FAR):
            raise InputError(
                f"{stated.place}: {self._symbol}: {shown} of {stated.price:g}, which is far from "
                "its closes. If the row is an option or another security, give it a symbol of "
                "its own"
            )
        if not closes and not stated.kind:
            raise self._fault(f"{shown}, and no closes are given to bear that out", f"{size:g}")
        return size

    def _doubt(self, is_converted: bool) -> str:
        stated, closes = self._stated, self._closes
        if stated.ratio and not getattr(self._terms, "currency", None):
            if is_converted:
                return "values seem to be in another currency than prices, for"
            if 1 / _NEAR < stated.ratio < _NEAR:
                return "the value is a few percent off quantity times price, for"
            raise self._fault(
                f"its value is {stated.ratio:.4g} times quantity times price. If the quantity is "
                f"right, give --column {answer('ignore', stated.heading)}",
                f"{stated.ratio:.4g} if that is the size of a unit, or its currency",
            )
        if (
            closes
            and stated.heading
            and not stated.ratio
            and not getattr(self._terms, "currency", 0)
        ):
            return "the value of a unit is far from the closes, which may be another's, for"
        return ""

    def _fault(self, cause: str, multiplier: str) -> InputError:
        return InputError(
            f"{self._stated.place}: {self._symbol}: {cause}. "
            f"In --instruments, give it the multiplier {multiplier}"
        )
