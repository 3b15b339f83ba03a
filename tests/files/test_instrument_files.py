"""Whatever terms the topic takes, a table can declare."""

import json
import re
from contextlib import suppress
from pathlib import Path

import pytest

from stream_risk import InputError
from stream_risk.files.records.reader import read_instruments
from stream_risk.pricing.catalogue import INSTRUMENTS
from tests.files.test_like_the_topic import as_csv, as_lines

BOND = {"type": "bond", "curve": "UST", "issue": "2021-02-15", "maturity": "2031-02-15"}
CONVENTIONS = [
    {"symbol": "7203", "market": "XTKS", "currency": "JPY"},
    BOND | {"symbol": "B", "coupon": 0.04, "frequency": 1, "spread_curve": "BBB", "face": 1},
    BOND | {"symbol": "N", "type": "floating-note", "overnight": True, "observation_shift": False},
    {"symbol": "BBB", "type": "spread-curve", "units": "percent", "nodes": {"5Y": "BBB5"}},
    {"symbol": "V", "type": "volatility-surface", "units": "percent", "nodes": {"1M/1.0": "V1"}},
]


def documented():
    """Every instrument record among the manual's examples."""
    for page in sorted((Path(__file__).parents[2] / "docs").rglob("*.md")):
        text = page.read_text()
        for start in re.finditer(r'\{"symbol"', text):
            with suppress(ValueError, InputError):
                record = json.JSONDecoder().raw_decode(text, start.start())[0]
                INSTRUMENTS.parse(record, "")
                yield record


@pytest.mark.parametrize("form", [as_csv, as_lines])
def test_the_manual_s_instruments_can_share_one_file(write, form):
    records = [*documented(), *CONVENTIONS]
    assert len(records) > 10
    found = [terms for _, terms in read_instruments(write(form(records)))]
    assert found == [INSTRUMENTS.parse(record, "") for record in records]
