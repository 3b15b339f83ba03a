"""What tables of holdings have that position records lack: sides, dates, totals and no book."""

import math
from collections.abc import Iterator

from stream_risk.api.inputs import DEFAULT_BOOK
from stream_risk.files.cells.numbers import currency_code
from stream_risk.files.cells.table import REMARK, TOTAL
from stream_risk.files.choices import chosen
from stream_risk.files.records.fields import Fields, Item
from stream_risk.files.records.kinds import POSITIONS
from stream_risk.files.records.layout import Layout
from stream_risk.files.records.meanings import check_meaning
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError, at

_TRADES = {"buy": 1, "b": 1, "bought": 1, "bot": 1, "sell": -1, "sold": -1, "sld": -1}
_TRADES |= {"sell short": -1, "short sell": -1, "buy to cover": 1, "kauf": 1, "verkauf": -1}
_HOLDINGS = {"long": 1, "l": 1, "short": -1}


def position_items(layout: Layout) -> Iterator[tuple[str, Item]]:
    check_meaning(layout)
    fields = Fields(POSITIONS, layout)
    report, header, columns = fields.report, layout.table.header, layout.columns
    rows = list(_without_totals(fields, "book" in columns))
    sides = {item.get("side", "").lower() for _, item in rows}
    book = chosen("default-book", report.path)
    if "book" not in columns and not book:
        report.note(f"it has no book column, so the book is {DEFAULT_BOOK!r}; see --default-book")
    dates: dict[str, str] = {}
    timed: dict[object, float] = {}
    for place, item in rows:
        if book or "book" not in columns:
            item.setdefault("book", book or DEFAULT_BOOK)
        if "quantity" in item and "change" in item:
            raise InputError(
                f"{place}: give either quantity (the holding) or change (a trade). If the change "
                f"is in the price, give --column 'ignore:{header[columns['change']]}'"
            )
        with at(f"{place}, side"):
            _apply_side(item, sides)
        if "quantity" in item and item.keys() & {"trade_id", "time"}:
            report.note(
                "each quantity sets a holding; if the rows are trades, "
                f"give --column 'change:{header[columns['quantity']]}'"
            )
        if "quantity" in item and "time" in item:
            moment = item.get("book"), item.get("symbol"), item["time"]
            if timed.setdefault(moment, item["quantity"]) != item["quantity"]:
                raise InputError(
                    f"{place}: the holding has two quantities at one time. If the rows are trades, "
                    f"give --column 'change:{header[columns['quantity']]}'"
                )
        day = item.pop("date", None)
        if day and "time" not in item and "change" in item:
            with at(f"{place}, date"):
                item["time"] = fields.moment(day, "date")
        elif day and "time" not in item:
            earlier = dates.setdefault(item.get("book", ""), day)
            if earlier != day:
                heading = header[columns["date"]]
                raise InputError(
                    f"{place}: the book has holdings of {quoted(earlier)} and of {quoted(day)}. "
                    f"Keep one date's rows, or if they are lots give --column 'ignore:{heading}'"
                )
        if currency := currency_code(item.pop("currency", "")):
            report.currencies[item.get("symbol", "")] = currency
        yield place, item


def _without_totals(fields: Fields, has_books: bool) -> Iterator[tuple[str, Item]]:
    """TOTAL and SUM are tickers too, so such a row goes only if it adds up the rows above."""
    whole = part = 0.0
    for place, item in fields:
        symbol, amount = item.get("symbol", ""), item.get("quantity") or item.get("change") or 0
        adds_up = any(total and math.isclose(amount, total) for total in (whole, part))
        in_a_book = has_books and "book" in item and not TOTAL.fullmatch(item["book"])
        is_total = (
            (not symbol or TOTAL.fullmatch(symbol))
            and adds_up
            and not (in_a_book and symbol.isupper())
        )
        if is_total or (not in_a_book and symbol.endswith(":") and REMARK.fullmatch(symbol)):
            fields.report.note(f"left out as a total: {place.rpartition(', ')[2]} {quoted(symbol)}")
            part = 0.0
        else:
            whole, part = whole + amount, part + amount
            yield place, item


def _apply_side(item: Item, sides: set[str]) -> None:
    """Buy and sell make a row a trade. Long and short only give its sign."""
    written = item.pop("side", "")
    side = written.lower()
    field = "quantity" if "quantity" in item else "change"
    if not side and field == "quantity" and sides & _TRADES.keys():
        raise ValueError(
            "it is empty among trades; write buy or sell, or long or short for a holding"
        )
    if not side or field not in item:
        return
    if side == "s":
        is_trade, is_holding = bool(sides & set(_TRADES)), bool(sides & set(_HOLDINGS))
        if field == "quantity" and is_trade == is_holding:
            raise ValueError("'S' could be a sale or a short holding; write sell or short")
        side = "sell" if is_trade else "short"
    if (sign := (_TRADES | _HOLDINGS).get(side)) is None:
        raise ValueError(
            f"{quoted(written)} is not buy, sell, long or short; "
            "give --column ignore:HEADING if the amounts have their own signs"
        )
    amount = item.pop(field)
    if amount < 0 < sign:
        raise ValueError(f"{quoted(written)} does not go with the negative amount {amount:g}")
    item["change" if side in _TRADES else field] = sign * abs(amount)
