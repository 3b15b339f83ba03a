"""The `report` command, from a database that a firm with no servers has filled."""

import json
from datetime import timedelta
from html.parser import HTMLParser

import openpyxl
import pytest
from typer.testing import CliRunner

import stream_risk as sr
from stream_risk.cli.main import app
from stream_risk.history.day import read_day
from stream_risk.schema.errors import InputError
from stream_risk.schema.limits import Alert, AuditEntry
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.audit import Trail
from stream_risk.streaming.kafka.batches import Record
from tests import samples
from tests.history.firm import DATES, FRAME, Firm, holding, trade, write
from tests.history.test_database import moment

BOOK, SYMBOL = "f/<img src=x>", "=1+1"
PERSON, COMMENT = "=HYPERLINK(A1)", "</td><script>alert(1)</script>\0\x07 _x0041_"


def alert(limit_id, sequence, state, previous, time):
    name = f"{limit_id}{sequence}"
    fields = {"kind": "limit", "book": "f", "measure": "var", "value": 12, "limit": 10}
    fields |= {"id": name, "opened_by": name, "time": time, "as_of": time, "cause": "market"}
    return Alert(limit_id=limit_id, sequence=sequence, state=state, previous=previous, **fields)


@pytest.fixture
def report(database, where, tmp_path):
    """Closes up to row 62, a trade on row 61, and a tick on row 63."""
    firm = Firm(
        holding(BOOK, "A", 100),
        holding("f/y", "B", -40),
        holding("f/y", SYMBOL, 1),
        {"name": "@Crash", "shocks": {"A": {"percent": -10}}},
        {"id": "+L", "book": BOOK, "limit": 100},
    )
    firm.close(60)
    firm.send(trade(BOOK, "C", 30, 100, 61))
    firm.close(61)
    firm.close(62)
    firm.send(samples.tick("A", 103, day=DATES[63]))
    changes = firm.changes()
    for name, row, is_signed in [
        ("settled", 59, True),
        ("ignored", 59, False),
        ("today", 61, True),
    ]:
        if is_signed:  # which is read before its alert
            time = moment(row, "12:00")
            said = {"alert_id": f"{name}1", "by": PERSON, "comment": COMMENT}
            changes.add_entry(AuditEntry(time=time, event="acknowledged", **said), 0)
        changes.add_alert(alert(name, 1, "breach", "ok", moment(row, "11:00")))
        changes.add_alert(alert(name, 2, "ok", "breach", moment(row, "11:30")))
    changes.add_alert(alert("later", 1, "breach", "ok", moment(63, "10:00")))
    limit, trail = {"id": "+L", "book": BOOK, "limit": 100, "by": "ann"}, Trail(Settings())
    request = {"request": "R", "proposed": limit | {"limit": 900}, "replaces": limit}
    approval = {"request": "R", "limit_id": "+L", "decision": "approve", "by": "bob"}
    for row, said in [(60, limit), (61, [request | {"loosens": ["limit"]}, approval]), (62, limit)]:
        stamp, value = int(1000 * moment(row, "09:00").timestamp()), json.dumps(said).encode()
        for place, entry in enumerate(trail.take(Record("risk.limits", 0, 0, stamp, value))):
            changes.add_entry(entry, place)
    write(database, changes)

    def run(*flags):
        html, xlsx = tmp_path / "r.html", tmp_path / "r.xlsx"
        variables = {f"STREAM_RISK_{name.upper()}": value for name, value in where.items()}
        command = ["report", "--html", html, "--xlsx", xlsx, *flags]
        CliRunner().invoke(app, list(map(str, command)), env=variables, catch_exceptions=False)
        return Page(html.read_text()), openpyxl.load_workbook(xlsx)

    return run


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def table(book, name):
    headings, *rows = book[name].values
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_the_report_of_an_earlier_close(report):
    page, book = report("--date", DATES[61])
    before, after = {"A": 100, "B": -40}, {"A": 100, "B": -40, "C": 30}
    start, traded, end = (
        sr.risk(FRAME.iloc[:days], held)["portfolio"].measures[0]
        for days, held in [(61, before), (61, after), (62, after)]
    )
    expected = {"VaR": end.var, "ES": end.es, "VaR before": start.var}
    expected |= {"Trades": traded.var - start.var, "Market": end.var - traded.var}
    top = table(book, "VaR and ES")[0]
    assert {name: top[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert {f"{end.var:,.2f}", f"{traded.var - start.var:+,.2f}"} <= set(page.texts)
    assert "Latest figures" not in book.sheetnames

    breaches = [(b["Limit"], b["Sign-off"], b["By"]) for b in table(book, "Breaches")]
    assert breaches == [("ignored", "not signed off", None), ("today", "signed off", PERSON)]
    columns = "Event", "Amount", "By", "Asked for by", "Approved by"
    assert [tuple(map(row.get, columns)) for row in table(book, "Changes to limits and terms")] == [
        ("change requested", 900, "ann", "ann", None),
        ("change approved", 900, "bob", "ann", None),
        ("limit set", 900, "ann", None, "bob"),
    ]
    [limit] = table(book, "Limit use")
    assert (limit["State"], limit["Use"]) == ("breach", pytest.approx(limit["Figure"] / 100))
    assert table(book, "Stress results")[0]["Covered P&L"] == pytest.approx(
        -10 * FRAME["A"].iloc[61]
    )
    assert {(row["Book"], row["Days"]) for row in table(book, "Backtest")} == {(BOOK, 2)}
    assert table(book, "Data problems")[0] == {"Book": "f", "Problem": "unpriced", "Names": SYMBOL}

    assert page.tags.isdisjoint({"script", "img"})
    shown = COMMENT.replace("\0", "\ufffd").replace("\x07", "\ufffd")
    assert {"<img src=x>", BOOK, PERSON, shown, SYMBOL, "@Crash", "+L"} <= set(page.texts)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {c.data_type for c in cells if isinstance(c.value, str)} == {"s"}
    assert "svg" in page.tags
    assert book["Backtest days"]._charts


def test_the_newest_close_has_the_latest_figures_too(report, tmp_path):
    page, book = report()
    tick = samples.tick("A", 103, day=DATES[63])
    live = sr.risk(FRAME.iloc[:63], {"A": 100, "B": -40, "C": 30}, ticks=[tick])["portfolio"]
    assert table(book, "Latest figures")[0]["VaR"] == pytest.approx(live.measures[0].var, rel=1e-9)
    assert f"{live.measures[0].var:,.2f}" in page.texts
    assert [row["Limit"] for row in table(book, "Breaches")] == ["ignored", "later"]
    with pytest.raises(InputError, match="this is a folder"):
        report("--html", tmp_path)


@pytest.mark.parametrize("shuts_early", [0, 4])
def test_a_trade_before_the_days_first_tick_counts_on_its_own_day(database, shuts_early):
    """The market clock still stands at the close before."""
    firm = Firm(
        holding("f", "A", 1), {"id": "L", "book": "f", "measure": "gross_exposure", "limit": 1000}
    )
    firm.close(60)
    closed, price = firm.published["f"].as_of - timedelta(hours=shuts_early), FRAME["A"].iloc[60]
    steps = [(50, "11:00", "breach", "ok"), (-50, "12:00", "ok", "breach")]
    for sequence, (change, clock, *states) in enumerate(steps, 1):
        firm.lead(trade("f", "A", change, price, 61, clock))
        changes, raised = firm.changes(), alert("L", sequence, *states, moment(61, clock))
        changes.add_alert(raised.model_copy(update={"as_of": closed, "cause": "trade"}))
        write(database, changes)
    firm.close(61)
    write(database, firm.changes())

    with database.reading() as connection:
        before, own = (read_day(connection, DATES[row]) for row in (60, 61))
    assert (before.breaches, before.peaks) == ([], {})
    assert own.peaks == {"L": pytest.approx(51 * price / 1000)}
    assert [(b.began, b.cleared) for b in own.breaches] == [
        (moment(61, "11:00"), moment(61, "12:00"))
    ]
