"""The usual names of columns. Each list starts with the name that wins."""

import re
import unicodedata
from collections.abc import Container
from pathlib import Path

from stream_risk.files.choices import all_chosen, note_match

IGNORE = "ignore"


def _keys(names: str) -> tuple[str, ...]:
    return tuple(names.split())


DATE = _keys(
    "date dates tradedate tradingdate pricedate observationdate businessdate valuationdate "
    "asofdate asof datadate day datum fecha data dato datetime timestamp timeperiod period time "
    "日付 日期 дата"
)
SYMBOL = _keys("symbol ticker tickersymbol stocksymbol issuerticker symbole simbolo sym tic")
IDENTIFIER = _keys(
    "instrument security asset stock code ric instrumentid securityid stockcode isin cusip sedol "
    "wkn permno secid wertpapier"
)
"""These give the symbol if nothing in SYMBOL does. Some are also tickers."""
ADJUSTED = _keys("adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice")
CLOSE = _keys(
    "price close closelast closeprice closingprice closing pxlast last lastprice settle settlement "
    "settlementprice pxsettle schlusskurs schluss zuletzt kurs cloture dernier cours cierre ultimo "
    "precio chiusura fechamento slot slotkoers zamkniecie 終値 收盘 收盘价 цена "
    "prc px nav mid pxmid value obsvalue rate yield"
)
BESIDE_CLOSE = _keys(
    "open high low volume vol change changepct chg openprice highprice lowprice pxopen pxhigh "
    "pxlow pxvolume adjopen adjhigh adjlow adjvolume dividends dividend stocksplits capitalgains "
    "openint openinterest turnover vwap bid ask erster hoch tief volumen stuecke eroffnung umsatz "
    "ouverture haut bas apertura maximo minimo otwarcie najwyzszy najnizszy wolumen 始値 高値 安値"
)
"""Numbers that come with a close in a vendor's file of one series."""
REMARKS = _keys("name description securityname note notes comment comments remarks source isin")
AMOUNTS = _keys("marketvalue value notionalvalue weight weightpct cost costbasis lastprice amount")
"""Numbers that come with holdings. They can show the decimal mark."""

FIELDS = {
    "symbol": SYMBOL + IDENTIFIER,
    "book": _keys(
        "book bookname bookpath portfolio portfolioname account accountname accountnumber "
        "accountid fund desk depot konto portefeuille"
    ),
    "quantity": _keys(
        "quantity qty shares units position holding holdings sharesheld quantityheld "
        "numberofshares noofshares netquantity contracts stuck stueck stuckzahl anzahl menge "
        "bestand quantite cantidad quantita aantal"
    ),
    "change": _keys("change tradequantity tradeqty quantitychange"),
    "side": _keys("side buysell bs longshort direction action"),
    "trade_id": _keys("tradeid tradeno tradenumber traderef transactionid executionid execid"),
    "price": _keys("price tradeprice executionprice fillprice last lastprice px kurs"),
    "time": _keys("time timeutc timestamp timestamputc datetime datetimeutc tradetime"),
    "date": _keys("date tradedate asofdate asof positiondate datum"),
    "bid": _keys("bid bidprice"),
    "ask": _keys("ask askprice offer"),
    "currency": _keys("currency ccy wahrung"),
    "id": _keys("id limitid"),
}
"""Other names for the fields of records."""

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$|\s+(in\s+)?(USD|EUR|GBP|CHF|JPY|%)$")
# "Shares (000s)" must not pass for "Shares".
_SCALE = re.compile(r"000|thousand|million|\b(k|m|mm|mn|bn|mio|tsd|bps?|lots)\b", re.IGNORECASE)


def key(heading: str) -> str:
    """`Adj. Close*`, `adj_close` and `Adj Close (USD)` are all `adjclose`."""
    text = heading[:200]
    if (unit := _UNIT.search(text)) and unit.start() and not _SCALE.search(unit[0]):
        text = text[: unit.start()] + "%" * ("%" in unit[0] and text.lower().startswith("change"))
    text = re.sub(r"^\d\. ", "", text).casefold().replace("%", "pct")
    plain = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in plain if letter.isalnum())


def first_of(names: tuple[str, ...], keys: list[str]) -> int | None:
    """The column with the best of these names."""
    return next((keys.index(name) for name in names if name in keys), None)


def find(heading: str, header: list[str]) -> int | None:
    """The column that a user names: exactly, or else in any case and punctuation."""
    if heading in header:
        return header.index(heading)
    return first_of((key(heading),), [key(cell) for cell in header]) if key(heading) else None


def chosen_columns(header: list[str], path: Path, known: Container[str]) -> dict[int, str]:
    """The field of each column that --column names, if it is `known` or IGNORE."""
    fields: dict[int, str] = {}
    for answer in all_chosen("column", path):
        field, _, heading = (part.strip() for part in answer.partition(":"))
        field = field.lower()
        if (field in known or field == IGNORE) and (column := find(heading, header)) is not None:
            fields = {c: f for c, f in fields.items() if f != field or f == IGNORE}
            fields[column] = field
            note_match(answer)
    return fields


def is_scale(cell: str) -> bool:
    """Such as `(000s)` or `in millions`, under a heading."""
    return bool(re.fullmatch(r"\(?(in )?('000s?|000s|thousands|millions)\)?|\(000\)", cell.lower()))
