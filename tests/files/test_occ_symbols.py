"""Options that a file names by their OCC symbols."""

import json
from datetime import date

import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.files.positions.occ import contract
from tests import samples
from tests.pricing.desk import FURTHER, LEVELS, MARKET

PUT, PADDED = "A240920P00110000", "A     240920P00110000"
CLOSES = pd.DataFrame({"A": [101.0, 99, 100]}, ["2024-03-04", "2024-03-05", "2024-03-06"])
TERMS = {"symbol": PUT, "type": "option", "underlying": "A", "right": "put", "strike": 110}
TERMS |= {"expiry": "2024-09-20", "multiplier": 100, "rate": 0.05, "exercise": "american"}


@pytest.fixture
def risk(run, write):
    def risk(content, *flags, terms=None, closes=CLOSES):
        write(closes.rename_axis("date").to_csv(), "p"), write(content, "h")
        write(json.dumps(terms), "t")
        files = ["--prices=p", "--positions=h", *["--instruments=t"] * bool(terms)]
        _, out, err = run("risk", *files, "--default-book=f", "--json", *flags)
        result = json.loads(out) if out else {}
        return (result.get("value"), result.get("net_exposure")), err

    return risk


def declared(**changes):
    result = sr.risk(CLOSES.assign(**{PUT: 12.0}), {PUT: 2}, instruments=[TERMS | changes])
    return pytest.approx((2400, result["portfolio"].net_exposure))


@pytest.mark.parametrize(
    ("symbol", "root", "strike"),
    [
        ("AAPL  260619C00150000", "AAPL", 150),
        ("AAPL 260619C00150500", "AAPL", 150.5),
        ("O:F260619C00012500", "F", 12.5),
        ("-F260619C12.5", "F", 12.5),
        (".BRK.B260619C450", "BRKB", 450),
    ],
)
def test_spellings(symbol, root, strike):
    assert contract(symbol) == (root, date(2026, 6, 19), "call", strike)


@pytest.mark.parametrize(
    "symbol", ["AAPL", "AAPL261319C00150000", "F260619C12500", "F260619C00000000"]
)
def test_other_symbols(symbol):
    assert contract(symbol) is None


@pytest.mark.parametrize(("held", "closed"), [(PUT, PUT), (PADDED, PUT), (PUT, PADDED)])
def test_the_symbol_gives_the_terms(risk, held, closed):
    closes = CLOSES.assign(**{closed: 12.0})
    found, said = risk(f"Symbol,Qty\n{held},2\n", "--option-rate=5%", closes=closes)
    assert found == declared()
    assert "read as American options on 100 shares" in said


def test_a_statements_price_gives_the_volatility(risk):
    found, said = risk(f"Symbol,Qty,Price,Value\n{PUT},2,12,2400\n")
    assert found == declared(rate=0)
    assert "with no interest (see --option-rate)" in said
    assert "taken to be of 2024-03-06" in said


def test_declared_terms_win_under_either_spelling(risk):
    european = TERMS | {"exercise": "european"}
    for held in (PUT, PADDED):
        found, _ = risk(
            f"Symbol,Qty\n{held},2\n", terms=european, closes=CLOSES.assign(**{PUT: 12})
        )
        assert found == declared(exercise="european")


@pytest.mark.parametrize(
    ("root", "cause"),
    [
        ("SPX", "are on an index"),
        ("A1", "are adjusted"),
        ("B", "have no closes for their underlying"),
    ],
)
def test_a_doubtful_root_is_not_guessed_at(risk, root, cause):
    symbol, closes = root + PUT[1:], CLOSES.assign(SPX=100.0, A1=100.0)
    found, said = risk(f"Symbol,Qty\nA,1\n{symbol},2\n", closes=closes)
    assert found == (100, 100)
    assert f"these options {cause}" in said
    found, said = risk(f"Symbol,Qty\n{symbol},2\n", closes=closes.assign(**{symbol: 12.0}))
    assert found == (None, None)
    assert "with no size" in said


def test_a_row_that_shows_another_size_keeps_it(risk):
    content = f"Symbol,Qty,Multiplier,Price,Value\n{PUT},2,10,12,240\n"
    found, said = risk(content, closes=CLOSES.assign(**{PUT: 12.0}))
    assert found[0] == 240
    assert "are not for 100 shares" in said


def test_a_rate_in_the_wrong_units_is_refused(risk):
    assert "--option-rate 5: write" in risk(f"Symbol,Qty\n{PUT},2\n", "--option-rate=5")[1]


def test_a_load_gives_a_worker_the_same_terms(cluster, run, write):
    """The other families go with it, so that their terms pass through a topic too."""
    frame = samples.prices([*LEVELS, "A", PUT], 25) * pd.Series(LEVELS | {"A": 100, PUT: 12}) / 100
    terms = MARKET + [{"symbol": symbol} | own for symbol, own in FURTHER.items()]
    held, padded = dict.fromkeys([PADDED, *FURTHER], 2), frame.rename(columns={PUT: PADDED})
    write(frame.to_csv(), "p.csv"), write(json.dumps(terms), "t.json")
    write("book,symbol,quantity\n" + "".join(f"f,{symbol},2\n" for symbol in held), "h.csv")
    files = ["--prices=p.csv", "--positions=h.csv", "--instruments=t.json", "--option-rate=0.05"]
    assert run("load", "--broker", cluster.broker, "--prefix", cluster.prefix, *files)[0] == 0
    cluster.start()
    cluster.settles_on(
        sr.risk(padded, {"f": held}, instruments=[*terms, TERMS | {"symbol": PADDED}])
    )
    assert cluster.read("rejected") == []
