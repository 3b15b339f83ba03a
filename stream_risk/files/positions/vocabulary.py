"""What the headings and the words of a statement mean."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from stream_risk.files.cells.headings import keys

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
        "executedquantity execqty cumqty filledshares sharesfilled"
    ),
    "when": keys(
        "filledtime filltime executiontime exectime executedat transacttime transactiondate "
        "activitydate executiondate dealdate rundate orderdate ordertime placedtime createdat "
        "datedetransaction handelstag buchungstag fecha data dato 成交日期 約定日"
    ),
    "status": keys(
        "status orderstatus ordstatus tradestatus executionstatus fillstatus transactionstatus "
        "positionstatus state orderstate statut etat estado stato 状态"
    ),
    "multiplier": keys(
        "multiplier mult contractmultiplier pricemultiplier contractsize pointvalue pricefactor "
        "multiplikator kontraktgrosse"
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

PAR = keys("par parvalue paramount face facevalue faceamount currentface")
MAY_COUNT = (*PAR, *keys("nominal amount volume size balance"))
"""Headings that give the quantity only where a value column can bear it out."""

TYPE_HEADING = re.compile(
    r"typ|kind|action|activity|trans|operation|operaz|event|side|direction|categ|code|tipo|art$"
)
ACTIVITY_HEADING = re.compile(
    r"(trans(a[ck]\w*)?|txn|activity|operation)(type?|code|kind|art)?|typ\w*transa\w+"
)
"""Such a column makes a table a list of transactions, whatever words it holds."""
OPINION_HEADING = re.compile(r"rating|recommend|signal|opinion|consensus|analyst|term|period")
"""Buy and Short mean something else under these."""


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
    r"achat|compra|acquisto|aankoop|koop|kop|kjop|kob|kupno|покупка|\w*买入|\w*買入|\w*買付?",
    Action.SELL: r"sell|sold|sld|sto|stc|sale|short (sell|sale)|redemption|redeem\w*|verkauf|vente|"
    r"ve?nta|venda|vendita|verkoop|salj|salg|sprzedaz|продажа|\w*卖出|\w*賣出|\w*売[却付]?",
    Action.SPLIT: r"split|spl",
    Action.EITHER: r"transfer\w*|xfer|journal\w*|merger|exchange|conver\w+|adjust\w*|expir\w+|"
    r"assign\w*|exercise\w*|matur\w+|reorg\w*|corporate action|name change|receive deliver|"
    r"trade$|fill$|execution$",
    Action.FEE: r"fees?|commission|frais|gebuhr\w*",
    Action.CASH: r"c?div|divid\w+|distribution|interest|coupon|tax(es)?|withholding|cap(ital)? "
    r"gains?|return of capital|in lieu|ausschuttung|zinsen|\w*steuer|utdelning|utbytte|\w*skatt",
}
_ACTION = re.compile("|".join(rf"\b(?P<{a.name}>{words})\b" for a, words in _ACTIONS.items()))
_REVERSAL = re.compile(r"\b(cancel\w*|cxl|storno|reversal|correct\w+|bust\w*|void\w*|amend\w*)\b")
_WHOLE = {"long": Action.LONG, "short": Action.SHORT}
LETTERS = {"b": Action.BUY, "l": Action.LONG, "s": Action.SELL, "ss": Action.SELL}
"""These count only in a column that is known to hold sides."""


class Status(Enum):
    FILLED = "filled|fully filled|executed|done|complete|completed|traded|ausgefuhrt|execute|已成"
    BOOKED = (
        "settled|unsettled|pending settlement|booked|confirmed|matched|posted|processed|cleared|"
        "allocated|affirmed|verified|approved|success|successful|ok|valid|held|amended|corrected"
    )
    PARTIAL = r"part\w* ?(fill|exec)\w*.*|partial"
    DEAD = (
        r"(\w+ )?(cancell?ed|rejected|expired)( .*)?|cancel|cxl|void|voided|failed|deleted|busted|"
        r"declined|withdrawn|replaced|unfilled|not (filled|executed)|storniert|abgelehnt|annule|"
        r"cancelad[oa]|已撤"
    )
    WORKING = r"working|submitted|queued|placed|accepted|pending (new|cancel)|untriggered"
    OPEN = "open|active|live|new|pending"
    """Said of a position that is held, and of an order that has not been filled."""
    CLOSED = "closed|sold|matured|liquidated|terminated"


_CLASSES = {
    "": r"\b(etfs?|etn|funds?)\b",
    "option": r"\b(options?|opt|fop|optidx|optstk|calls?|puts?|warrants?|optionsschein)\b",
    "future": r"\b(futures?|fut|futidx|futstk)\b",
    "bond": r"\b(bonds?|fixed income|treasur\w+|notes?|bills?|govt|debt|anleihen?|obligations?)\b",
}
CASH = re.compile(
    r"\b(cash|sweep|money market|mmkt|core position|pending|unsettled|deposits?|balance|accru\w+|"
    r"margin|collateral|other assets|receivables?|payables?|liquidit\w+|bargeld|barbestand|"
    r"guthaben|especes|efectivo|现金)\b"
)
SUMMARY = re.compile(r"summary|total|position|aggregated?|consolidated|holding|order|parent|net")
LOT = re.compile(r"((tax|open|closed|sub) ?)?lots?( detail| \d+)?|details?|execution|fill|child")


@lru_cache(maxsize=1 << 12)
def words(cell: str) -> str:
    """`BUY_TO_OPEN` and `BuyToOpen` are both `buy to open`. Accents are dropped."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:200]).casefold().replace("ø", "o")
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+", plain))


@lru_cache(maxsize=1 << 12)
def action_of(cell: str, at_start: bool = False) -> Action | None:
    """The first word that has a meaning decides, since a security's name may follow it."""
    text = words(cell).removeprefix("you ")
    if text in _WHOLE:
        return _WHOLE[text]
    if _REVERSAL.search(" ".join(text.split()[:4])):
        return Action.REVERSAL
    found = _ACTION.match(text) if at_start else _ACTION.search(text)
    return Action[found.lastgroup] if found and found.lastgroup else None


@lru_cache(maxsize=1 << 8)
def status_of(cell: str) -> Status | None:
    return next((status for status in Status if re.fullmatch(status.value, words(cell))), None)


@lru_cache(maxsize=1 << 8)
def class_of(cell: str) -> str:
    """One of option, future and bond, whose units are seldom worth their price; or else empty."""
    return next((name for name, pattern in _CLASSES.items() if re.search(pattern, words(cell))), "")
