"""Partial updates, replacements and renames of held instruments."""

import itertools

import pytest
from pydantic_core import to_json

import stream_risk as sr
from stream_risk.files.records.reader import read_instruments
from stream_risk.market.terms.amendments import folded
from stream_risk.pricing.catalogue import INSTRUMENTS
from tests import samples
from tests.samples import TODAY, assert_same, at, tick

PENCE = {"symbol": "A", "multiplier": 0.01}
LABELS = {"symbol": "A", "labels": {"sector": "banks"}}
RENAME = {"symbol": "Z", "renamed_from": "A"}


@pytest.fixture
def firm(firm):
    firm.send({"symbol": "A", "multiplier": 7}, PENCE, topic="instruments")
    assert firm.send({"symbol": "A", "quantity": 100})["f/x"]["quality"] == {}
    firm.send({"id": "L", "book": "f", "limit": 1e9}, topic="limits")
    return firm


def declare(firm, *records):
    result = firm.send(*records, topic="instruments")["f"]
    return round(result["value"], 6), result["quality"], result["limits"][0]["state"]


def test_an_update_changes_only_its_own_fields(firm):
    assert declare(firm, LABELS | {"update": True}) == (102, {}, "ok")
    assert declare(firm, {"symbol": "A", "multiplier": 2, "update": True}) == (20_400, {}, "ok")
    assert firm.ledger.universe.terms("A").labels == LABELS["labels"]
    assert declare(firm, {"symbol": "A", "multiplier": None, "update": True})[0] == 10_200


@pytest.mark.parametrize("fields", [{"multiplir": 2}, {"strike": 2}, {"multiplier": True}])
def test_a_bad_update_is_refused_by_field(firm, fields):
    outcome = declare(firm, {"symbol": "A", "update": True} | fields)
    assert outcome == (102, {"refused_terms": ["A"]}, "unknown")
    assert firm.refused[0].startswith(*fields)


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_replacement_that_changes_the_size_is_flagged_for_the_day(firm, confirmed):
    flagged = 10_200, {"changed_terms": ["A"]}, "unknown"
    assert declare(firm, PENCE | LABELS) == (102, {}, "ok")
    assert declare(firm, LABELS) == flagged
    firm.restart()
    assert declare(firm, LABELS, LABELS | {"update": True}) == flagged
    if confirmed:
        firm.send({"symbol": "A", "multiplier": 1, "update": True}, topic="instruments")
    else:
        firm.send([{"symbol": s, "date": TODAY, "price": 102} for s in "ABC"], topic="closes")
    assert declare(firm) == (10_200, {}, "ok")


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_rename_keeps_history_terms_holdings_and_pnl_in_any_order(firm, make_firm, order):
    trade = {"symbol": "Z", "change": 50, "price": 101, "trade_id": "T1", "time": at("11:00")}
    steps = [(RENAME, "instruments"), (tick("Z", 103, "15:01"), "ticks"), (trade, "positions")]
    for record, topic in (steps[n] for n in order):
        firm.send(record, topic=topic)
        firm.restart()
    plain = make_firm()
    plain.send(PENCE, topic="instruments")
    plain.send(tick("A", 103, "15:01"), topic="ticks")
    expected = plain.send({"symbol": "A", "quantity": 100}, trade | {"symbol": "A"})["f/x"]
    firm.send(PENCE, RENAME, topic="instruments")  # as when the same file is loaded again
    assert_same(firm.send(trade | {"symbol": "A"})["f/x"], expected)
    assert (firm.held(), firm.refused) == ({"Z": 150}, [])
    firm.send({"trade_id": "T1", "cancel": True}, {"symbol": "A", "change": 1})
    assert firm.held() == {"Z": 101}


@pytest.mark.parametrize("time", [{}, {"time": at("08:00")}])
@pytest.mark.parametrize("amounts", [{"symbol": "Z", "quantity": 120}, {"holdings": {"Z": 120}}])
def test_a_statement_under_the_new_name_does_not_double_the_holding(firm, amounts, time):
    firm.send(amounts | time, {"symbol": "Z", "change": 5})
    firm.send(RENAME, topic="instruments")
    assert firm.held() == {"Z": 125}


def test_closing_the_old_name_does_not_close_the_holding(firm):
    declare(firm, RENAME)
    results = firm.send({"symbol": "A", "quantity": 0})
    assert (firm.held(), results["f/x"]["quality"]) == ({"Z": 100}, {"rejected": ["A"]})
    assert firm.send({"symbol": "Z", "quantity": 100})["f/x"]["quality"] == {}


def test_a_former_name_cannot_be_given_to_another_security(firm):
    declare(firm, RENAME, {"symbol": "A", "currency": "EUR"})
    assert firm.refused[0].startswith("symbol: A was renamed to Z")


def test_offline_a_rename_joins_two_columns_and_options_keep_their_underlying():
    frame = samples.prices("A", days=300)
    split = frame.assign(A=frame["A"][:200], Z=frame["A"][200:])
    option = {"symbol": "O", "type": "option", "underlying": "A", "right": "put", "strike": 99}
    option |= {"expiry": "2024-12-20", "multiplier": 1, "rate": 0.05, "volatility": 0.25}
    renamed = sr.risk(split, {"Z": 1, "O": 1}, instruments=[RENAME, option, PENCE])["portfolio"]
    plain = sr.risk(frame, {"A": 1, "O": 1}, instruments=[option, PENCE])["portfolio"]
    assert renamed.measures[0].var == pytest.approx(plain.measures[0].var)
    assert (renamed.value, list(renamed.quality)) == (
        pytest.approx(plain.value),
        list(plain.quality),
    )
    (ours,) = sr.run_backtest(split, {"Z": 1}, instruments=[RENAME], model="ewma")
    (theirs,) = sr.run_backtest(frame, {"A": 1}, model="ewma")
    assert (ours.days, ours.exceedances) == (theirs.days, theirs.exceedances)


def test_offline_a_replacement_is_flagged_too():
    result = sr.risk(samples.prices("A", days=300), {"A": 1}, instruments=[PENCE, LABELS])
    assert result["portfolio"].quality == {"changed_terms": ["A"]}


def test_a_file_can_update_and_rename_and_load_sends_only_the_given_fields(tmp_path):
    rows = "symbol,multiplier,currency,update,renamed_from\nA,0.01,,false,\nZ,,,,A\nZ,,GBP,true,\n"
    (tmp_path / "terms.csv").write_text(rows)
    sent = to_json(
        [terms for _, terms in read_instruments([tmp_path / "terms.csv"])], exclude_none=True
    )
    (terms,) = folded((terms for _, terms in INSTRUMENTS.decode(sent)), {}).values()
    assert (terms.symbol, terms.multiplier, terms.currency) == ("Z", 0.01, "GBP")
