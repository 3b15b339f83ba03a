"""The words in which other systems write sides and statuses, and name the fields that hold them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Return a name or a word in lower case, without punctuation: `Trade-ID` is `tradeid`."""
    return "".join(letter for letter in text[:64].casefold() if letter.isalnum())


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def all_of(text: str, meaning: Any) -> dict[str, Any]:
    return dict.fromkeys(text.split(), meaning)


TRADE_SIDES: Mapping[str, int] = all_of(
    "buy b bought bot buytocover cover buytoopen buytoclose bto btc purchase kauf achat compra", 1
) | all_of(
    "sell sold sld sale sellshort shortsell shortsale ss selltoopen selltoclose sto stc "
    "sellshortexempt verkauf vente venta",
    -1,
)
"""The sign of each side that makes a record a trade, by its `plain` spelling."""
HOLDING_SIDES: Mapping[str, int] = {"long": 1, "l": 1, "short": -1}
"""These only give the sign, so a `quantity` stays a holding. A lone S could be of either kind."""

VOID = words(
    "cancel cancelled canceled cancellation cxl canc tradecancel void voided bust busted "
    "rejected expired delete deleted removed reversed storniert storno annule failed "
    "declined withdrawn unfilled"
)
"""The statuses of a trade that does not count, by their `plain` spellings."""
LIVE = words(
    "filled fill partial partialfill partiallyfilled executed done complete completed "
    "confirmed affirmed matched allocated cleared booked settled unsettled pendingsettlement "
    "verified accepted open active live valid ok new trade position holding create created "
    "insert update updated ausgefuhrt ausgeführt upsert posted processed approved success "
    "successful succeeded held traded fullyfilled"
)
"""The statuses of a record that counts as it stands."""
AMENDED = words(
    "amend amended amendment correct corrected correction tradecorrect modify modified "
    "replace replaced"
)

UNFINISHED = words("pending working submitted queued")

_FILLERS = words(
    "trade order ord fill exec execution booking deal ticket trans transaction txn tx record row "
    "event entry message msg lifecycle current is was has been flag ind indicator code cd yn"
)
"""These say only that a name or a value is about the record itself."""
_ELSEWHERE = words(
    "settlement settle settl clearing payment confirmation confirm match matching reporting "
    "compliance kyc margin account client customer counterparty cpty contra market session "
    "connection allocation alloc recon reconciliation tax previous prev prior old original orig "
    "parent aggressor taker maker liquidity tick rating recommendation signal opinion consensus "
    "analyst sentiment note notes comment comments memo remark remarks text description reason "
    "tag tags label labels name id ref trader user desk strategy algo venue broker source ticker "
    "portfolio fund tif force"
)
"""A name with one of these is about something else, or holds free text."""
_CLUES = words("status state stage side direction action type kind event operation")
_UNDONE = words("cancelled canceled voided busted reversed reversal deleted rejected")
_CONDITIONS = words("or till til until on")
_PLAIN_SIDES = words("buy bought sell sold sellshort shortsell shortsale selltoopen selltoclose")
TELLING = (
    _UNDONE
    | _PLAIN_SIDES
    | {"cancel", "void", "bust", "sell short", "sell_short", "short sell", "short_sell"}
)
"""Values, in lower case, that are worth a look under any name."""


@lru_cache(maxsize=4096)
def split(text: str) -> tuple[str, ...]:
    """Return the words of a name or a value: `isVoided` and `IS_VOIDED` have the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text[:64])
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


@lru_cache(maxsize=4096)
def core(text: str) -> str:
    """Return the `plain` spelling without fillers: `TradeCancelled` is `cancelled`."""
    return "".join(word for word in split(text) if word not in _FILLERS) or plain(text)


@lru_cache(maxsize=4096)
def is_elsewhere(name: str) -> bool:
    return not _ELSEWHERE.isdisjoint(split(name))


def has_clue(name: str) -> bool:
    """Whether an unknown name, such as `oms_status`, may be that of a side or a status."""
    said = split(name)
    return not is_elsewhere(name) and not (_CLUES.isdisjoint(said) and _UNDONE.isdisjoint(said))


def hints_void(name: str, value: Any) -> bool:
    """Whether a field may say that its record does not count. `GOOD_TILL_CANCEL` does not."""
    said = split(str(value))
    if not _UNDONE.isdisjoint(split(name)):
        return said in (("true",), ("yes",), ("y",))
    is_void = not (VOID.isdisjoint(said) and _UNDONE.isdisjoint(said))
    return is_void and _CONDITIONS.isdisjoint(said)


def hinted_sign(name: str, value: Any, is_trade: bool) -> int:
    """The sign of the side that a field may give, or 0. A lone letter may mean much else."""
    word = core(str(value))
    if word in _PLAIN_SIDES:
        return TRADE_SIDES[word]
    if not {"side", "direction"}.isdisjoint(split(name)):
        return -1 if word in ("s", "short") else TRADE_SIDES.get(word, 0)
    return -1 if word == "s" and is_trade and core(name) in ("type", "kind") else 0
