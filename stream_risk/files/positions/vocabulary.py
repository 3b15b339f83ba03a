"""What the headings and the words of a statement mean."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from stream_risk.files.cells.headings import keys
from stream_risk.schema.inputs.position_spellings import (
    HOLDING_SIDES,
    LIVE,
    TRADE_SIDES,
    VOID,
    plain,
)

CLUES = {
    "value": keys(
        "marketvalue mktval mktvalue marketval mv currentvalue curval positionvalue totalvalue "
        "presentvalue holdingvalue holdingsvalue endingvalue closingvalue fairvalue valuation "
        "localvalue marketvaluelocal localmarketvalue marketvaluebase basemarketvalue "
        "marketvalueusd valueusd value netvalue notionalvalue notional exposure kurswert marktwert "
        "wert valeur valorisation valor controvalore waarde lokalewaarde marknadsvarde 市值 評価額"
    ),
    "cash": keys(
        "principalamount principal grossamount proceeds trademoney subtotal consideration amount "
        "netamount totalamount cashflow netcash total value betrag montant importe belopp bedrag"
    ),
    "mark": keys(
        "marketprice markprice mark lastprice currentprice closeprice closingprice close closing "
        "last ltp latestprice mktprice price shareprice unitprice pricepershare priceshare "
        "cleanprice settlementprice localprice nav px aktuellerkurs kurs cours prix precio prezzo "
        "slotkoers koers 现价 最新价"
    ),
    "fill": keys(
        "avgfillprice averagefillprice filledprice avgprice price tradeprice tprice executionprice "
        "fillprice pricepershare priceshare shareprice unitprice priceattransaction averageprice "
        "kurs cours prix precio prezzo koers 成交价格"
    ),
    "filled": keys(
        "filled filledqty filledquantity quantityfilled qtyfilled fillqty executed executedqty "
        "executedquantity execqty filledshares sharesfilled"
    ),
    "cumulative": keys(
        "cumqty cumquantity cumulativeqty cumulativequantity cumfilled cumulativefilled totalfilled"
    ),
    "leaves": keys(
        "leavesqty leavesquantity leaves unfilledqty unfilledquantity unfilled workingqty "
        "remainingqty remainingquantity qtyremaining remaining openqty openquantity"
    ),
    "order": keys("orderid orderno ordernumber orderref clordid ordid"),
    "void": (),
    "closed": keys("datesold solddate soldon dateclosed closeddate closedon disposaldate"),
    "when": keys(
        "filledtime filltime executiontime exectime executedat transacttime transactiondate "
        "activitydate executiondate dealdate rundate orderdate ordertime placedtime createdat "
        "datedetransaction handelstag buchungstag fecha data dato 成交日期 約定日"
    ),
    "status": keys(
        "status orderstatus ordstatus tradestatus executionstatus fillstatus transactionstatus "
        "execstatus tradestate positionstatus orderstate statut etat estado stato 状态"
    ),
    "multiplier": keys(
        "multiplier mult contractmultiplier pricemultiplier contractsize pointvalue pricefactor "
        "multiplikator kontraktgrosse contractmult contractmultiple ctrmult ctrmultiplier pxmult "
        "pricemult pointmultiplier unitmultiplier instrumentmultiplier securitymultiplier "
        "futuresmultiplier optionmultiplier multiplicateur multiplicador"
    ),
    "lot_size": keys("lotsize"),
    "class": keys(
        "assetclass assetcategory assettype securitytype sectype instrumenttype producttype "
        "investmenttype holdingtype classedactif gattung wertpapierart class product type category"
    ),
    "strike": keys("strike strikeprice strikepx exerciseprice basispreis"),
    "right": keys("callput putcall callorput putorcall right optiontype optionright cp pc"),
    "expiry": keys(
        "expiry expirydate expiration expirationdate expdate exp expires contractmonth maturity "
        "maturitydate verfall falligkeit"
    ),
    "coupon": keys("coupon couponrate kupon"),
    "underlying": keys("underlying underlyingsymbol underlyingticker rootsymbol"),
    "identifier": keys("isin cusip sedol figi wkn conid securityid identifier"),
    "name": keys(
        "name securityname instrumentname company companyname issuer issuername investmentname "
        "holdingname stockname securitydescription description security product stock bezeichnung"
    ),
    "venue": keys("exchange listingexchange primaryexchange mic market location country borse"),
    "listed_in": keys(
        "marketcurrency instrumentcurrency localcurrency tradingcurrency pricecurrency "
        "currencyprimary currency ccy wahrung"
    ),
    "rate": keys("fxrate exchangerate fxratetobase currencyrate fx wechselkurs valutakurs"),
}
"""Columns that are no field of a record, but say what its row means. The best name is first."""

_NOT_NOW = "cost|book|gain|loss|change|chg|pct|percent|weight|day|prior|previous|date|time|pl$|pnl"
_OTHER_MONEY = (
    "div|income|interest|accr|comm|fee|tax|reali[sz]|profit|margin|loan|collateral|lend|risk|"
    "score|valid|multiple|ratio|target|limit"
)
_WHOLE = "market|mkt|position|holding|current|total|net|gross|base|local|in|ccy|usd|eur|gbp"
LOOSE_CLUES = {
    "value": re.compile(
        rf"(?!.*({_NOT_NOW}|{_OTHER_MONEY}|intrinsic|par|face|point|tick|000))"
        rf"(.*(val|notional|exposure|worth|wert|waarde|mv$)|({_WHOLE})*amount({_WHOLE})*$)"
    ),
    "mark": re.compile(
        rf"(?!.*({_NOT_NOW}|avg|average|paid|purchase|open|entry|strike|exercise|target|high|low|"
        r"multi|factor|currency)).*(price|px|settle|last|close|kurs$)"
    ),
    "multiplier": re.compile(r".*(multiplier|mult$)"),
    "void": re.compile(
        r"(is|trade)?(cxl|canc|cancel|cancell?ed|cancellation|void|voided|bust|busted|deleted?)"
        r"(ind|indicator|flag|flg|yn|marker)$|cxl$|canc$"
    ),
    "closed": re.compile(r"(close|closing|exit|sale|sell)date$|dateof(sale|disposal)$"),
    "strike": re.compile(r".*(strike|exercisep)"),
}
"""For other headings. Such a column counts only where the rest of the table bears it out."""

MARKET_VALUE = CLUES["value"][: CLUES["value"].index("totalvalue")]
"""Only holdings have these."""
PAR = keys("par parvalue paramount face facevalue faceamount currentface")
MAY_COUNT = (*PAR, *keys("nominal amount volume size balance"))
"""Headings that give the quantity only where a value column can bear it out."""

TYPE_HEADING = re.compile(
    r"typ|kind|action|activity|trans|txn|operation|operaz|event|movement|nature|side|direction|"
    r"categ|code|tipo|^art$|^entry$"
)
ACTIVITY_HEADING = re.compile(
    r"(trans(a[ck]\w*)?|txn|activity|operation)(type?|code|kind|art)?|typ\w*transa\w+"
)
"""Such a column makes a table a list of transactions, whatever words it holds."""
OPINION_HEADING = re.compile(
    r"rating|recommend|signal|opinion|consensus|analyst|term|period|suggest|propos|planned|"
    r"^(last|latest|(most)?recent|previous|prior|next)"
)
"""Buy and Short mean something else under these, or tell of another event than the row."""
NOTE_HEADING = re.compile(r"note|comment|remark|thesis|reason|rationale")
OPINIONS = re.compile(r"hold|keep|neutral|watch|trim|accumulate|(over|under|equal) ?weight")
"""A column that has these beside Buy and Sell gives advice."""


class Action(Enum):
    BUY = auto()
    SELL = auto()
    LONG = auto()
    SHORT = auto()
    IN = auto()
    """Units arrive without a trade."""
    OUT = auto()
    SPLIT = auto()
    EITHER = auto()
    """Units move, in the direction of the quantity's own sign."""
    FEE = auto()
    CASH = auto()
    """Only money moves. A quantity beside it is the holding on which it was paid."""
    REVERSAL = auto()


_ACTIONS = {
    Action.IN: r"(transfer(red)?|xfer|journal(ed)?|exchange|switch|sweep|shares|delivery) ?"
    r"in(bound)?|receiv(e|ed)(?! deliver)|deposit|spin ?off|(stock|share|scrip) "
    r"(div\w*|distribution|plan|award)|bonus|vest\w*|staking|rewards?|airdrop|split open|"
    r"stock split open|(\w+ )?(div\w*|distribution|gains?) reinv\w*|reinv\w*|drip|"
    r"einbuchung|einlieferung",
    Action.OUT: r"(transfer(red)?|xfer|journal(ed)?|exchange|switch|sweep|shares|delivery) ?"
    r"out(bound)?|deliver(ed)?|sen[dt]|withdraw\w*|(stock )?split close|ausbuchung|auslieferung",
    Action.BUY: r"buy|bought|bot|bto|btc|purchased?|cover|subscription|savings plan|sparplan|kauf|"
    r"acquisition|achat|compra|acquisto|aankoop|koop|kop|kjop|kob|kupno|покупка|\w*买入|\w*買入|\w*買付?",
    Action.SELL: r"sell|sold|sld|sto|stc|sale|short (sell|sale)|disposal|redemption|redeem\w*|"
    r"verkauf|vente|venta|venda|vendita|verkoop|salj|salg|sprzedaz|продажа|\w*卖出|\w*賣出|\w*売[却付]?",
    Action.SPLIT: r"split|spl",
    Action.EITHER: r"transfer\w*|xfer|journal\w*|merger|exchange|conver\w+|adjust\w*|expir\w+|"
    r"assign\w*|exercise\w*|matur\w+|reorg\w*|corporate action|name change|receive deliver|"
    r"trade$|fill$|execution$",
    Action.FEE: r"fees?|commission|frais|gebuhr\w*",
    Action.CASH: r"c?div|divid\w+|distribution|interest|coupon|tax(es)?|withholding|cap(ital)? "
    r"gains?|return of capital|in lieu|ausschuttung|zinsen|\w*steuer|utdelning|utbytte|\w*skatt",
}
_ACTION = re.compile("|".join(rf"\b(?P<{a.name}>{words})\b" for a, words in _ACTIONS.items()))
_DIRECTIONS = dict.fromkeys(("in", "inflow", "inbound", "incoming"), Action.IN)
_DIRECTIONS |= dict.fromkeys(("out", "outflow", "outbound", "outgoing"), Action.OUT)
"""These count only as a whole cell."""
_QUALIFIERS = re.compile(
    r"\b(you|to|open|close|short|long|market|limit|stop|order|trade|cash|stock|shares?|units?|"
    r"qualified|ordinary|exempt)\b"
)
_IMPERATIVE = re.compile(r"(buy|sell|cover|redeem|transfer|exercise)\b(?! \d)")
_REVERSAL = re.compile(r"\b(cancel\w*|cxl|storno|reversal|correct\w+|bust\w*|void\w*|amend\w*)\b")
SIDES = {word: Action.BUY if sign > 0 else Action.SELL for word, sign in TRADE_SIDES.items()}
SIDES |= {word: Action.LONG if sign > 0 else Action.SHORT for word, sign in HOLDING_SIDES.items()}
SIDES["s"] = Action.SELL
"""The topic's, by their `plain` spelling. A letter counts only in a known column of sides."""


class Status(Enum):
    FILLED = "filled|fully filled|executed|done|complete|completed|traded|ausgefuhrt|execute|已成"
    BOOKED = "posted|processed|approved|success|successful|held"
    AMENDED = r"amend(ed|ment)?|correct(ed|ion)?|modif(y|ied)|replaced?"
    PARTIAL = r"part\w* ?(fill|exec)\w*.*|partial"
    DEAD = (
        r"(\w+ )?(cancell?ed|rejected|expired)( .*)?|failed|declined|withdrawn|unfilled|"
        r"not (filled|executed)|abgelehnt|gestrichen|cancelad[oa]|已撤"
    )
    WORKING = r"working|submitted|queued|placed|pending (new|cancel)|untriggered"
    OPEN = "open|active|live|new|accepted|pending"
    """Said of a position that is held, and of an order that has not been filled."""
    CLOSED = "closed|sold|matured|liquidated|terminated"


_CLASSES = {
    "": r"\b(etfs?|etn|funds?|covered|overlay)\b",
    "option": r"\b(options?|opt|fop|optidx|optstk|calls?|puts?|warrants?|optionsschein)\b",
    "future": r"\b(futures?|fut|futidx|futstk)\b",
    "bond": r"\b(bonds?|fixed income|treasur\w+|notes?|bills?|govt|debt|anleihen?|obligations?)\b",
}
CASH = re.compile(
    r"\b(cash|sweep|money market|mmkt|core position|pending|unsettled|deposits?|balance|accru\w+|"
    r"margin|collateral|other assets|receivables?|payables?|liquidit\w+|bargeld|barbestand|"
    r"guthaben|especes|efectivo|现金)\b"
)
SUMMARY = re.compile(
    r"summary|(sub)?total|all|position|aggregated?|consolidated|holding|order|parent"
)
LOT = re.compile(r"((tax|open|closed|sub) ?)?lots?( detail| \d+)?|details?|execution|fill|child")


@lru_cache(maxsize=1 << 12)
def words(cell: str) -> str:
    """`BUY_TO_OPEN` and `BuyToOpen` are both `buy to open`. Accents are dropped."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:200]).casefold().replace("ø", "o")
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+", bare))


@lru_cache(maxsize=1 << 12)
def action_of(cell: str, at_start: bool = False) -> Action | None:
    """The first word that has a meaning decides, since a security's name may follow it."""
    text = words(cell).removeprefix("you ")
    if len(text) > 2 and plain(text) in SIDES:
        return SIDES[plain(text)]
    if _REVERSAL.search(" ".join(text.split()[:4])):
        return Action.REVERSAL
    found = _ACTION.match(text) if at_start else _ACTION.search(text)
    if found and found.lastgroup == "IN" and text[found.end() :] in (" fee", " fees"):
        return Action.FEE
    return Action[found.lastgroup] if found and found.lastgroup else _DIRECTIONS.get(text)


@lru_cache(maxsize=1 << 12)
def label_of(cell: str) -> Action | None:
    """The action of a cell that says nothing more, as `Sell to Close` does."""
    text = words(cell)
    is_bare = text in _DIRECTIONS or not _QUALIFIERS.sub("", _ACTION.sub("", text)).strip()
    return action_of(cell) if is_bare or plain(text) in SIDES else None


def is_advice(cell: str, symbol: str) -> bool:
    """`sell above 250` is advice. `Sold 9`, `Sell 9`, `Sell IBM` and `SELL ACME INC` are not."""
    text = words(cell)
    is_named = bool(symbol) and f" {words(symbol)} " in f"{text} "
    return bool(_IMPERATIVE.match(text)) and not (cell.isupper() or is_named)


@lru_cache(maxsize=1 << 8)
def status_of(cell: str) -> Status | None:
    """Beyond the topic's words, it knows those of orders that may never have become trades."""
    if found := next((one for one in Status if re.fullmatch(one.value, words(cell))), None):
        return found
    return Status.DEAD if plain(cell) in VOID else Status.BOOKED if plain(cell) in LIVE else None


@lru_cache(maxsize=1 << 8)
def class_of(cell: str) -> str:
    """One of option, future and bond, whose units are seldom worth their price; or else empty."""
    return next((name for name, pattern in _CLASSES.items() if re.search(pattern, words(cell))), "")
