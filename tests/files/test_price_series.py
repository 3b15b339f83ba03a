"""Price files whose headings are unknown or absent, and series that are not what they seem."""

import json
from datetime import date

import numpy as np
import pytest

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_instruments
from stream_risk.schema.inputs.positions import Position

DAYS = np.busday_offset("2024-03-04", np.arange(10)).astype(date).tolist()
CLOSES = [50.0, 51.5, 50.5, 49.0, 49.5, 52.0, 51.0, 50.0, 50.5, 51.0]
EXPECTED = {day: {"X": close} for day, close in zip(DAYS, CLOSES, strict=True)}
HELD = [("", Position(book="f", symbol="X", quantity=1))]


def table(header, form, closes=CLOSES):
    rows = (
        form.format(d=day, c=close, o=close + (-1) ** n / 2, h=close + 1, l=close - 1)
        for n, (day, close) in enumerate(zip(DAYS, closes, strict=True))
    )
    return "\n".join([*[header] * bool(header), *rows])


@pytest.mark.parametrize(
    ("header", "form", "encoding"),
    [
        ("", "{d},{c}", "utf-8"),
        ("", "X,{d},{c}", "utf-8"),
        ("", "{d},{o},{h},{l},{c},9000", "utf-8"),
        ("", "{d},X,{o},{c},{h},{l}", "utf-8"),
        ("日期,证券代码,收盘", "{d},X,{c}", "gb18030"),
        ("日期,股票代號,收盤價", "{d},X,{c}", "cp950"),
        ("일자,종목코드,종가", "{d},X,{c}", "cp949"),
        ("Päivä,Avaus,Ylin,Alin,Päätös,Vaihto", "{d},{o},{h},{l},{c},9000", "utf-8"),
        ("Päivä,Tunnus,Päätös", "{d},X,{c}", "utf-8"),
        ("Date,Paper,Firm,Close", "{d},X,Example,{c}", "utf-8"),
    ],
)
def test_columns_are_told_by_their_content(write, header, form, encoding):
    name = "f.csv" if "X" in form else "X.csv"
    assert read_prices(write(table(header, form).encode(encoding), name), HELD) == EXPECTED


def test_four_symbols_are_not_taken_for_one_day_s_prices(write):
    assert len(read_prices(write(table("Date,P,Q,R,S", "{d},{o},{h},{l},{c}")))[DAYS[0]]) == 4


def test_a_short_row_counts_only_if_it_lines_up(write):
    whole = table("Date,Open,Close,Volume", "{d},{o},{c},9000").removesuffix(",9000")
    assert read_prices(write(whole, "X.csv")) == EXPECTED
    for damaged in (whole.removesuffix("1.0"), whole.removesuffix("51.0") + "9000"):
        with pytest.raises(InputError, match="line 11: 3 cells"):
            read_prices(write(damaged, "X.csv"))


def test_two_spellings_are_one_series_unless_they_disagree(write):
    content = table("date,symbol,price", "{d},X,{c}").replace("X,49", "x,49")
    assert read_prices(write(content), HELD) == EXPECTED
    both = read_prices(write(f"{content}\n{DAYS[0]},x,7"), HELD)
    assert both[DAYS[0]] == {"X": 50, "x": 7}


@pytest.mark.parametrize("heading", ["PRC", "Close"])
def test_a_minus_sign_that_marks_a_midpoint_is_dropped(write, heading):
    marked = [-close if n in (3, 9) else close for n, close in enumerate(CLOSES)]
    assert read_prices(write(table(f"Date,{heading}", "{d},{c}", marked), "X.csv")) == EXPECTED


@pytest.mark.parametrize(
    "closes",
    [
        [25, 22, 20, 20, 18, -37, 9, 14, 16, 17],
        [0.05, 0.04, 0.02, 0.01, -0.01, -0.02, -0.02, -0.04, -0.03, -0.05],
    ],
)
def test_prices_that_really_go_below_zero_are_kept(write, closes):
    found = read_prices(write(table("date,X", "{d},{c}", closes)), HELD)
    assert [day["X"] for day in found.values()] == closes


@pytest.mark.parametrize("scale", [1, 100])
def test_returns_are_refused_and_the_advice_holds(write, scale):
    returns = [scale * r for r in (0.01, -0.02, 0.004, 0.01, -0.007, 0.02, -0.01, 0, 0.01, -0.003)]
    paths = write(table("date,X", "{d},{c}", returns))
    with pytest.raises(InputError, match=r'X look like returns.* mapping "difference"'):
        read_prices(paths, HELD)
    terms = read_instruments(write(json.dumps({"symbol": "X", "mapping": "difference"}), "t"))
    assert [day["X"] for day in read_prices(paths, HELD, iter, terms).values()] == returns


@pytest.mark.parametrize("place", [1, 11])
def test_a_column_that_tells_two_prices_apart_is_named_and_the_advice_holds(write, place):
    lines = table("Date,Board,Close", "{d},Main,{c}").splitlines()
    lines.insert(place, f"{DAYS[4]},Block,48")
    paths = write("\n".join(lines), "X.csv")
    with pytest.raises(InputError, match=r"'Board' tells them apart.* --rows 'ignore:Block'$"):
        read_prices(paths, HELD)
    with choosing({"rows": ["ignore:Block"]}):
        assert read_prices(paths, HELD) == EXPECTED


def test_gross_returns_are_refused_and_prices_near_one_are_not(write):
    moves = (0.011, -0.02, 0.004, 0.013, -0.007, 0.02, -0.01, 0, 0.009, -0.003)
    paths = write(table("date,X", "{d},{c}", [1 + move for move in moves]))
    with pytest.raises(InputError, match=r"X look like gross returns.* declare it"):
        read_prices(paths, HELD)
    terms = read_instruments(write('{"symbol": "X"}', "t.json"))
    assert len(read_prices(paths, HELD, iter, terms)) == 10
    pegged, drifting = [1 + move / 20 for move in moves], [0.98 + 0.004 * n for n in range(10)]
    for closes in (pegged, drifting, [0.99, 1.01] * 5):
        assert len(read_prices(write(table("date,X", "{d},{c}", closes)), HELD)) == 10
