"""Quantity times price against a value column, which settles multipliers and par."""

import json

import pytest

PRICES = "date,A,F,T1\n" + "".join(
    f"2024-03-{day:02},{10 + move},{500 + 9 * move},{99 + move}\n"
    for day, move in zip((4, 5, 6, 7, 8), (0.1, -0.1, 0.2, -0.2, 0), strict=True)
)


@pytest.fixture
def risk(run, write):
    def risk(content, *flags, terms=None):
        write(PRICES, "p"), write(content, "h"), write(json.dumps(terms), "t")
        files = ["--prices=p", "--positions=h", *["--instruments=t"] * bool(terms)]
        status, out, err = run("risk", *files, "--default-book=f", "--json", *flags)
        result = json.loads(out) if out else {}
        return (result.get("value"), result.get("net_exposure")) if not status else None, err

    return risk


@pytest.mark.parametrize(
    ("content", "value", "exposure"),
    [
        ("Symbol,Class,Qty,Point Value\nF,Futures,-2,20\n", 0, -20_000),
        ("Symbol,Type,Qty,Mark,Market Value,Notional\nF,FUT,2,500,0,37500\n", 0, 37_500),
        ("Symbol,Qty,Last,Value\nF,2,501,50100\n", 50_000, 50_000),
        ("Symbol,Qty,Mult,Price,Value\nT1,5000,1,99.00,4950\n", 4950, 4950),
        ("Symbol,Type,Qty,Price,Value\nT1,Bond,5000,99%,5110\n", 4950, 4950),
        ("Symbol,Par Value,Market Value\nT1,5000,4950\n", 4950, 4950),
        ("Symbol,Qty,Market Value\nT1,5000,4950\n", 4950, 4950),
        ("Date,Side,Symbol,Qty,Price,Amount\n2024-03-04,Buy,T1,5000,98,-4905\n", 4950, 4950),
        ("Symbol,Qty,Price,Market Value\nA,100,10,-1000\n", -1000, -1000),
        ("Symbol,Name,Qty,Value\nA,,100,1000\nUSD,,70,70\nMMX,Govt Money Market,5,5\n", 1075, 1000),
    ],
)
def test_a_unit_has_the_size_that_the_file_shows(risk, content, value, exposure):
    found, said = risk(content)
    assert found == pytest.approx((value, exposure))
    assert "note: h: " in said


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Qty,Price,Value\nA,100,10.00,1000.40\n",
        "Symbol,Qty,Price,Value\nA,100,2.00,1000\n",  # the price is the cost
        "Symbol,Qty,Price (pence),Value\nA,100,1000,1000\n",
        "Symbol,Qty,Lot Size\nA,100,100\n",
        "Symbol,Qty,Price,Value,FX Rate\nA,100,10,920,0.92\n",
        "Symbol,Type,Qty\nA,Fixed Income,100\n",
    ],
)
def test_ordinary_rows_get_no_size_and_no_note(risk, content):
    assert risk(content) == ((1000, 1000), "")


def test_a_size_is_not_applied_twice_and_fills_in_other_terms(risk):
    content = "Symbol,Qty,Multiplier,Price,Value\nF,2,50,500,50000\n"
    declared = {"symbol": "F", "type": "future", "multiplier": 50}
    assert risk(content, terms=declared) == ((0, 50_000), "")
    assert risk(content, terms={"symbol": "F", "labels": {"a": "b"}})[0] == (50_000, 50_000)
    found, said = risk(content, terms=declared | {"multiplier": 5})
    assert found is None
    assert "give it the multiplier 50" in said


def test_a_value_that_nothing_explains_is_refused_and_the_advice_holds(risk):
    content = "Symbol,Qty,Price,Value\nA,100,10,3700\n"
    found, said = risk(content)
    assert found is None
    assert "line 2: A: its value is 3.7 times" in said
    assert "--column 'ignore:Value'" in said and "multiplier 3.7" in said
    assert risk(content, "--column", "ignore:Value")[0] == (1000, 1000)
    assert risk(content, terms={"symbol": "A", "multiplier": 3.7})[0] == pytest.approx((3700, 3700))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("Symbol,Qty,Price,Value\nF,2,3.5,700\n", "far from its closes. If the row is an option"),
        ("Symbol,Qty,Asset Class\nF,2,Future\n", "as future, with no size"),
        ("Symbol,Qty,Asset Class\nT1,5000,Bond\n", "may be par"),
    ],
)
def test_a_size_that_cannot_be_settled_is_refused(risk, content, reason):
    found, said = risk(content)
    assert found is None
    assert reason in said


def test_doubts_that_may_be_harmless_are_noted(risk):
    found, said = risk("Symbol,Qty,Price,Value\nA,100,10,850\nF,1,500,425\n")
    assert found == (1500, 1500)
    assert "another currency" in said
    assert "far from the closes" in risk("Symbol,Qty,Price,Value\nA,100,40,4000\n")[1]


def test_load_sends_a_size_but_never_replaces_the_service_s_terms(run, write, cluster):
    write(PRICES, "p"), write("Symbol,Qty,Price,Value\nF,2,500,50000\n", "h")
    load = ["load", "--broker", cluster.broker, "--prefix", cluster.prefix]
    status, _, said = run(*load, "--positions=h")
    assert status == 2
    assert "no closes are given" in said
    assert f"1 to {cluster.prefix}.instruments" in run(*load, "--positions=h", "--prices=p")[1]
    status, out, _ = run(*load, "--positions=h")
    assert (status, "instruments" in out) == (0, False)
    write("Symbol,Qty,Price,Value\nF,2,500,20000\n", "h")
    assert "its terms make it 50 times" in run(*load, "--positions=h", "--prices=p")[2]


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Qty,Book Multiple\nA,100,12\n",
        "Symbol,Qty,Stress Multiplier\nA,100,3\n",
        "Symbol,Qty,Price,Stamp Duty Amount\nA,100,10,10\n",
        "Symbol,Qty,Price,Payout Value\nA,100,10,10\n",
        "Symbol,Qty,Payout Value\nA,100,10\n",
        "Symbol,Qty,Price,Pledged Value\nA,50,10,2500\nA,30,10,77\nA,20,10,31\n",
        "Symbol,Qty,Price,Net Amount\nA,100,10,-1000\n",
        "Symbol,Qty,Price,Amount\nA,130,10,1300\nA,-30,10,300\n",
    ],
)
def test_other_numbers_give_no_size_and_no_sign(risk, content):
    assert risk(content)[0] == (1000, 1000)


def test_an_unfamiliar_multiplier_needs_backing(risk):
    content = "Symbol,Qty,Vendor Multiplier\nF,2,50\n"
    assert "--column 'multiplier:Vendor Multiplier'" in risk(content)[1]
    assert risk(content, "--column", "multiplier:Vendor Multiplier")[0] == (50_000, 50_000)
    assert risk("Symbol,Qty,Vendor Mult,Price,Value\nF,2,7,500,7000\n")[0] == (7000, 7000)


def test_load_leaves_a_multiplier_of_one_standing(run, write, cluster):
    write(PRICES, "p"), write("Symbol,Qty,Price,Value\nF,2,500,50000\n", "h")
    write('{"symbol":"F","multiplier":1}\n{"symbol":"F","update":true,"labels":{"a":"b"}}', "t")
    load = ["load", "--broker", cluster.broker, "--prefix", cluster.prefix]
    assert run(*load, "--instruments=t")[0] == 0
    status, out, said = run(*load, "--positions=h", "--prices=p")
    assert (status, out) == (2, "")
    assert "give it the multiplier 50" in said
