"""The symbols of the Options Clearing Corporation, such as `AAPL  260619C00150000`."""

import re
from datetime import date
from typing import NamedTuple

# Some brokers put a sign in front, and then write the strike as a plain number.
_SYMBOL = re.compile(
    r"(?P<sign>O:|[-.])?(?P<root>[A-Z0-9][A-Z0-9./]{0,5}) {0,5}(?P<day>\d{6})(?P<right>[CP])"
    r"(?:(?P<thousandths>\d{8})|(?(sign)(?P<strike>\d{1,5}(?:\.\d{1,3})?)|(?!)))",
    re.ASCII,
)

_INDEX = re.compile(
    "SPX|SPXW|SPXPM|XSP|NANOS|SPESG|OEX|XEO|NDX|NDXP|NQX|XND|RUT|RUTW|MRUT|RUI|RLG|RLV|DJX|DJXW|"
    "VIX|VIXW|VOLQ|SPIKE|MXEA|MXEF|MXACW|MXUSA|MXWLD|XAU|SOX|HGX|OSX|BKX|UTY|CBTX|MBTX|XD[ABCENSZ]"
)
"""Roots that are not a share's. They settle in cash, most are European, and some are on futures."""


class Contract(NamedTuple):
    root: str
    expiry: date
    right: str
    strike: float

    @property
    def doubt(self) -> str:
        """Why it may not be an American option on 100 shares of its root. Empty if it is one."""
        if _INDEX.fullmatch(self.root):
            return "are on an index"
        # A digit marks a contract that a corporate action has changed, a mini or a FLEX option.
        return "are adjusted or not standard" if any(map(str.isdigit, self.root)) else ""


def contract(symbol: str) -> Contract | None:
    """What a symbol says, whether or not its root is padded. None if it is no such symbol."""
    if not (found := _SYMBOL.fullmatch(symbol)):
        return None
    strike = float(found["strike"] or int(found["thousandths"]) / 1000)
    try:
        expiry = date.fromisoformat(f"20{found['day']}")
    except ValueError:
        return None
    right = "call" if found["right"] == "C" else "put"
    return Contract(root_of(found["root"]), expiry, right, strike) if strike else None


def root_of(ticker: str) -> str:
    """A root has no mark before a share's class, so that of BRK.B is BRKB."""
    return re.sub(r"(?<=[A-Z])[-./ ](?=[A-Z]$)", "", ticker)
