"""An instrument is added by one module, and a half-added one fails at import."""

import runpy
import sys
from importlib import invalidate_caches

import pytest

from stream_risk.pricing import catalogue, families
from stream_risk.pricing.family import FAMILIES
from stream_risk.schema.inputs.instruments import KINDS, Quoted

IMPORTS = """
from typing import Literal
from stream_risk.pricing.families.bonds import Bond, Bonds, Debt
from stream_risk.pricing.family import Block, Derived, family
from stream_risk.schema.inputs.instruments import Instrument, Quoted, Stock
"""
TERMS = """
class Bill(Debt):
    type: Literal["bill"]
"""
BLOCK = """
@family(Bill)
class Bills(Block):
    def value(self, quotes, parameter):
        return 100 + parameter
"""
QUOTED = """
class Perpetual(Quoted):
    type: Literal["perpetual"]
"""


@pytest.fixture
def add(tmp_path, monkeypatch):
    """Put a module among the families, and give the names of a fresh import of the catalogue."""
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    before = [(registry, dict(registry)) for registry in (KINDS, FAMILIES)]

    def imported(source):
        (tmp_path / "added.py").write_text(IMPORTS + source)
        invalidate_caches()
        return runpy.run_path(catalogue.__file__)

    yield imported
    sys.modules.pop(f"{families.__name__}.added", None)
    vars(families).pop("added", None)
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


def test_one_module_adds_a_family(add):
    terms = {"symbol": "B", "type": "bill", "curve": "USD"}
    terms |= {"issue": "2024-01-02", "maturity": "2024-07-02"}
    bill = add(TERMS + BLOCK)["INSTRUMENTS"].parse(terms, "here")
    assert FAMILIES[type(bill)].__name__ == "Bills"


def test_one_class_adds_a_quoted_kind(add):
    decoder = add(QUOTED + "    MARGINED, RISK_TYPE = True, 'other'")["INSTRUMENTS"]
    assert decoder.parse({"symbol": "P", "type": "perpetual"}, "here").MARGINED


HALF_ADDED = {
    "no block": (TERMS, "Bill is not quoted, so it needs a block"),
    "neither quoted nor derived": (QUOTED.replace("Quoted", "Instrument"), "needs a block"),
    "only its parent's block": (TERMS.replace("Debt", "Bond"), "Bill .* needs a block"),
    "two blocks": (TERMS + BLOCK + "family(Bill)(Bonds)", "Bill is already priced by Bills"),
    "no value": (TERMS + BLOCK.replace("value", "worth"), "Bills must define value"),
    "no last date": (TERMS.replace("Debt", "Derived") + BLOCK, "Bill must define last_date"),
    "no type": ("class Bill(Debt): pass" + BLOCK, "Bill needs a Literal `type`"),
    "no discount curve": (TERMS + "    CURVES = ()" + BLOCK, "a discount curve in CURVES"),
    "unknown curve": (TERMS + "    CURVES = ('curv',)" + BLOCK, "Bill names .*: curv$"),
    "unknown symbol": (TERMS + "    SYMBOLS = ('spot',)" + BLOCK, "Bill names .*: spot$"),
    "unknown shared field": (TERMS + "    SHARED = ('rate',)" + BLOCK, "Bill names .*: rate$"),
    "repeated type": (TERMS.replace('"bill"', '"swap"') + BLOCK, "Bill and Swap both have"),
    "inherited type": ("class Fund(Stock): pass", "Fund and Stock both have the type 'stock'"),
    "no margining": (QUOTED + "    RISK_TYPE = 'other'", "Perpetual .* must set MARGINED$"),
    "no risk type": (QUOTED + "    MARGINED = True", "Perpetual .* must set RISK_TYPE$"),
    "a stock's behaviour": (QUOTED.replace("Quoted", "Stock"), "must set MARGINED, RISK_TYPE"),
}


@pytest.mark.parametrize("fault", HALF_ADDED)
def test_a_half_added_instrument_fails_at_import(add, fault):
    source, message = HALF_ADDED[fault]
    with pytest.raises(TypeError, match=message):
        add(source)


def test_each_quoted_kind_says_how_it_settles_and_what_risk_it_is():
    quoted = {name: kind for name, kind in catalogue.TYPES.items() if issubclass(kind, Quoted)}
    assert {name: (kind.MARGINED, kind.RISK_TYPE) for name, kind in quoted.items()} == {
        "stock": (False, "equity"),
        "commodity": (False, "commodity"),
        "future": (True, "other"),
        "fx": (True, "fx"),
        "factor": (False, "other"),
    }
