"""The usual names of columns. Each list starts with the name that wins."""

import re
import shlex
import unicodedata
from collections.abc import Container
from itertools import chain
from pathlib import Path

from stream_risk.files.choices import all_chosen, note_match

IGNORE = "ignore"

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


def keys(names: str) -> tuple[str, ...]:
    return tuple(map(key, names.split()))


DATE = keys(
    "date dates tradedate tradingdate pricedate observationdate businessdate valuationdate "
    "asofdate asof datadate day datum fecha data dato datetime timestamp timeperiod period time "
    "日付 年月日 日期 交易日期 交易日 날짜 일자 дата tarih"
)
SYMBOL = keys(
    "symbol ticker tickersymbol stocksymbol issuerticker tradingsymbol symbole simbolo symbool "
    "股票代码 证券代码 代码 股票代號 證券代號 銘柄コード コード 종목코드 тикер sym tic"
)
IDENTIFIER = keys(
    "instrument security asset stockcode code stock ric instrumentid securityid isin cusip sedol "
    "wkn permno secid wertpapier symbolisin symboolisin symbolcusip financialinstrument identifier"
)
"""These give the symbol if nothing in SYMBOL does. Some are also tickers."""
ADJUSTED = keys("adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice")
CLOSE = keys(
    "price close closelast closeprice closingprice closing pxlast last lastprice settle settlement "
    "settlementprice pxsettle schlusskurs schluss zuletzt kurs cloture dernier cours cierre ultimo "
    "precio chiusura fechamento slot slotkoers zamkniecie 終値 收盘 收盘价 收盤 收盤價 "
    "종가 цена закрытие kapanis dlyprc "
    "prc px nav mid pxmid value obsvalue rate yield"
)
BESIDE_CLOSE = keys(
    "open high low volume vol change changepct chg openprice highprice lowprice pxopen pxhigh "
    "pxlow pxvolume adjopen adjhigh adjlow adjvolume dividends dividend stocksplits capitalgains "
    "openint openinterest turnover vwap bid ask erster hoch tief volumen stuecke eroffnung umsatz "
    "ouverture haut bas apertura maximo minimo otwarcie najwyzszy najnizszy wolumen 始値 高値 安値 "
    "出来高 开盘 开盘价 最高 最高价 最低 最低价 成交量 成交额 涨跌幅 涨跌额 振幅 换手率 "
    "開盤價 最高價 最低價 시가 고가 저가 거래량 открытие максимум минимум объем abertura massimo"
)
"""Numbers that come with a close in a vendor's file of one series."""
REMARKS = keys("name description securityname note notes comment comments remarks source isin")
AMOUNTS = keys("marketvalue value notionalvalue weight weightpct cost costbasis lastprice amount")
"""Numbers that come with holdings. They can show the decimal mark."""

FIELDS = {
    "symbol": SYMBOL + IDENTIFIER,
    "book": keys(
        "book bookname bookpath portfolio portfolioname account accountname accountnumber "
        "accountid fund desk depot konto portefeuille"
    ),
    "quantity": keys(
        "quantity qty shares units position holding holdings sharesheld quantityheld "
        "numberofshares noofshares netquantity contracts stuck stueck stuckzahl anzahl menge "
        "bestand quantite cantidad quantita aantal antal antall quantidade ilosc количество 数量 "
        "持仓数量 unitsheld numberofunits quantitytransacted totalqty totalquantity orderqty "
        "orderquantity sharespar sharesparvalue stucknominal"
    ),
    "change": keys("change tradequantity tradeqty quantitychange"),
    "side": keys(
        "side tradeside orderside buysell buyorsell bs longshort positionside direction action"
    ),
    "trade_id": keys("tradeid tradeno tradenumber traderef transactionid executionid execid"),
    "price": keys("price tradeprice executionprice fillprice last lastprice px kurs"),
    "time": keys("time timeutc timestamp timestamputc datetime datetimeutc tradetime"),
    "date": keys("date tradedate asofdate asof positiondate datum"),
    "bid": keys("bid bidprice"),
    "ask": keys("ask askprice offer"),
    "currency": keys("currency ccy wahrung"),
    "id": keys("id limitid"),
}
"""Other names for the fields of records."""
KNOWN = frozenset(chain(DATE, ADJUSTED, CLOSE, BESIDE_CLOSE, *FIELDS.values()))


def first_of(names: tuple[str, ...], found: list[str]) -> int | None:
    """The column with the best of these names."""
    return next((found.index(name) for name in names if name in found), None)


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


def answer(meaning: str, text: str) -> str:
    """A value for --column or --rows, quoted so that it can be pasted into a shell."""
    plain = f"{meaning}:{text}"
    return shlex.quote(plain) if "'" in plain else f"'{plain}'"
