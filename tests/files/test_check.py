"""`check`, and what the other commands say of the files that they read."""

import json

import pytest

import stream_risk as sr
from tests import samples

FRAME = samples.prices("ABCDEF", days=300)
DAYS = [f"{day:%Y-%m-%d}" for day in FRAME.index]


def findings(run, *arguments):
    status, out, _ = run("check", "--json", *arguments)
    assert status == 0
    lines = map(json.loads, out.splitlines())
    return {(f["kind"], f["symbol"]): f["detail"] for f in lines if f["kind"] != "file"}


def test_each_planted_fault_is_found_and_nothing_else(run, write):
    frame = FRAME.copy()
    frame.iloc[100:110, 0] = None
    frame.iloc[50:57, 1] = frame.iloc[50, 1]
    frame.iloc[200:, 2] /= 4
    frame.iloc[150, 3] *= 10
    frame.iloc[-20:, 4] = None
    write(frame.to_csv(), "p.csv")
    write("symbol,quantity,currency\nA,1,USD\nF,1,EUR\nZ,1,USD\nb,1,USD\n", "h.csv")
    found = findings(run, "--prices", "p.csv", "--positions", "h.csv")
    expected = {
        ("gap", "A"): f"10 weekdays between {DAYS[99]} and {DAYS[110]}",
        ("flat", "B"): f"from {DAYS[50]} to {DAYS[56]}",
        ("split", "C"): f"on {DAYS[200]}",
        ("jump", "D"): f"on {DAYS[150]} and back",
        ("ends_early", "E"): f"is on {DAYS[-21]}",
        ("currency", "F"): "in EUR",
        ("unpriced", "Z"): "no prices",
        ("unpriced", "b"): "is it 'B'?",
    }
    assert found.keys() == expected.keys()
    assert [key for key, part in expected.items() if part not in found[key]] == []
    report = run("check", "--prices", "p.csv", "--positions", "h.csv")[1]
    assert [detail for detail in found.values() if detail not in report] == []


def test_a_declared_split_must_be_in_the_prices(run, write):
    split = FRAME[["A"]].copy()
    split.iloc[200:] /= 4
    write(split.to_csv(), "raw.csv")
    write(FRAME[["A"]].to_csv(), "adjusted.csv")
    write(json.dumps({"symbol": "A", "splits": [{"date": DAYS[200], "ratio": 4}]}), "t.json")
    assert findings(run, "--prices", "raw.csv", "--instruments", "t.json") == {}
    found = findings(run, "--prices", "adjusted.csv", "--instruments", "t.json")
    assert "adjusted for it already" in found["split", "A"]


def test_cash_needs_no_prices_and_a_foreign_stock_needs_a_pair(run, write):
    write(FRAME.to_csv(), "p.csv")
    write("symbol,quantity\nCASH,5\nA,1\n", "h.csv")
    write("symbol,type,currency\nCASH,cash,\nA,stock,EUR\n", "t.csv")
    found = findings(run, "--prices", "p.csv", "--positions", "h.csv", "--instruments", "t.csv")
    assert list(found) == [("unpriced", "A")]


def test_every_faulty_file_is_named_and_the_others_are_shown(run, write):
    write("Datum;Erster;Schlusskurs\n14.03.2024;1,5;2,5\n", "in/good.csv")
    write("date,A\n03/04/2024,1\n", "in/order.csv")
    write("date,B\n2024-03-04,x\n", "in/text.csv")
    status, out, err = run("check", "--prices", "in")
    assert status == 2
    assert [line.split(",")[0] for line in err.splitlines()] == [
        "error: in/order.csv",
        "error: in/text.csv",
    ]
    for fact in ("semicolons", "from 'Schlusskurs'", "day first", "the comma of '2,5' on line 2"):
        assert fact in out


def test_risk_gives_a_clean_file_s_result_and_says_what_it_assumed(run, write):
    for symbol in "AB":
        series = FRAME[symbol].to_frame("Adj Close").assign(Close=1)
        text = series.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y", index_label="Date")
        write(text.encode("utf-16"), f"in/{symbol}.csv")
    write('Holdings\nTicker,Shares,Currency\nA,"1,200",USD\nB,(30),EUR\n', "h.csv")
    write("id,book,limit\nL,portfolio,1\n", "l.csv")
    files = ["--prices", "in", "--positions", "h.csv", "--limits", "l.csv", "--json"]
    assert "--decimal point" in run("risk", *files)[2]
    status, out, err = run("risk", *files, "--decimal", "h.csv=point")
    result, clean = json.loads(out), sr.risk(FRAME[["A", "B"]], {"A": 1200, "B": -30})["portfolio"]
    assert (status, [m["var"] for m in result["measures"]]) == (0, [m.var for m in clean.measures])
    assert [use["state"] for use in result["limits"]] == ["breach"]
    table = run("risk", *files[:-1], "--decimal", "h.csv=point")[1]
    assert f"L portfolio var {clean.measure('ewma').var:,.2f} 1.00 breach" in " ".join(
        table.split()
    )
    assert err.count("the closes are from the column 'Adj Close'") == 1
    assert "warning: B: h.csv has it in EUR" in err


@pytest.mark.parametrize(
    "answer",
    [
        ["--decimal", "dot"],
        ["--encoding", "latin-99"],
        ["--time-zone", "Mars"],
        ["--date-order", "other.csv=dmy"],
        ["--column", "quantity:Nominl"],
    ],
)
def test_an_answer_that_cannot_apply_is_refused(run, write, answer):
    write(FRAME.to_csv(), "p.csv")
    write("symbol,position,nominal\nA,1,500\n", "h.csv")
    status, out, err = run("risk", "--prices", "p.csv", "--positions", "h.csv", *answer)
    assert (status, out) == (2, "")
    assert f"error: {' '.join(answer)}: " in err


def test_a_currency_sign_that_the_terms_do_not_back_is_reported(run, write):
    write("date,A,B,C\n2024-03-04,€5,€5,€5\n", "p.csv")
    write("symbol,quantity\nA,1\nB,1\n", "h.csv")
    write("symbol,currency\nB,EUR\n", "t.csv")
    found = findings(run, "--prices", "p.csv", "--positions", "h.csv", "--instruments", "t.csv")
    assert [symbol for kind, symbol in found if kind == "currency"] == ["A"]


def test_a_split_below_the_jump_size_is_found(run, write):
    frame = FRAME.copy()
    frame.iloc[200:, 0] /= 1.25
    write(frame.to_csv(), "p.csv")
    ((key, detail),) = findings(run, "--prices", "p.csv").items()
    assert key == ("split", "A")
    assert detail.endswith(f"on {DAYS[200]}, as in a split of about 5 for 4")


def test_a_declared_expiry_or_roll_is_no_fault(run, write):
    frame = FRAME.copy()
    frame.iloc[-20:, 0] = None
    frame.iloc[200:, 1] *= 2
    write(frame.to_csv(), "p.csv")
    future = {"type": "future", "multiplier": 1}
    terms = [future | {"symbol": "A", "expiry": DAYS[-21]}]
    terms += [future | {"symbol": "B", "rolls": [{"date": DAYS[200], "gap": frame.iloc[199, 1]}]}]
    write(json.dumps(terms), "i.json")
    assert {symbol for _, symbol in findings(run, "--prices", "p.csv")} == {"A", "B"}
    assert findings(run, "--prices", "p.csv", "--instruments", "i.json") == {}
