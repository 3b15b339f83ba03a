"""However a table is spelt, it gives the same prices, or a question. It never gives others."""

import csv
import gzip
import io
from datetime import date, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_risk import InputError
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import as_number
from stream_risk.files.choices import choosing
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_instruments, read_limits, read_ticks

DATES = {
    **dict.fromkeys(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%d 00:00:00-05:00"], "dmy"),
    **dict.fromkeys(["%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y"], "dmy"),
    **dict.fromkeys(["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%d/%m/%Y 16:00"], "dmy"),
    **dict.fromkeys(["%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y 4:00:00 PM"], "mdy"),
    "%y/%m/%d": "ymd",
}
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
DRESS = [("{}", "-{}"), ("${}", "(${})"), ("{} €", "-{} €"), ("USD {}", "USD -{}"), ("{}", "{}-")]
PRICES = st.builds(lambda n, e: Decimal(n).scaleb(-e), st.integers(-9999, 10**8), st.integers(0, 4))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("spelt") / "f.csv"


@settings(max_examples=200)
@given(
    rows=st.lists(st.tuples(PRICES, st.none() | PRICES), min_size=1, max_size=6),
    first=st.dates(date(1990, 1, 1), date(2040, 1, 1)),
    form=st.sampled_from(list(DATES)),
    marks=st.sampled_from(MARKS),
    dress=st.sampled_from(DRESS),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    missing=st.sampled_from(["", "N/A", "#N/A", ".", "null", "-"]),
    switches=st.tuples(*[st.booleans()] * 4),
)
def test_any_spelling(
    path, rows, first, form, marks, dress, separator, encoding, missing, switches
):
    is_long, newest_first, titled, zipped = switches

    def cell(price):
        if price is None:
            return missing
        digits = f"{abs(price):,f}".translate({ord("."): marks[0], ord(","): marks[1]})
        return dress[price < 0].format(digits)

    table = {
        first + timedelta(n): dict(zip(("NA", "0005"), r, strict=True)) for n, r in enumerate(rows)
    }
    lines = [[f"{day:{form}}", *map(cell, row.values())] for day, row in table.items()]
    if is_long:
        lines = [[d, s, c] for d, *cs in lines for s, c in zip(("NA", "0005"), cs, strict=True)]
    text = io.StringIO()
    header = ["Date", "Ticker", "Close"] if is_long else ["Date", "NA", "0005"]
    title, footer = ([["Prices, daily"], []], [[], ["Source: a vendor"]]) if titled else ([], [])
    body = lines[::-1] if newest_first else lines
    csv.writer(text, delimiter=separator).writerows([*title, header, *body, *footer])
    data = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(data) if zipped else data)

    expected = {d: {s: float(p) for s, p in r.items() if p is not None} for d, r in table.items()}
    decimal = {".": "point", ",": "comma"}[marks[0]]
    with choosing({"date-order": [DATES[form]], "decimal": [f"f.csv={decimal}"]}):
        assert read_prices([path]) == expected
    # Two conventions are taken unasked: 1.234 between commas, and the year last in 01/02/03.
    if (separator, marks) != (",", (",", ".")) and DATES[form] != "ymd":
        try:
            assert read_prices([path]) == expected
        except InputError as error:
            assert "--date-order" in str(error) or "--decimal" in str(error)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("(1,234.50)", -1234.5),
        ("$ (12)", -12),
        ("\u22121 234,5 zł", -1234.5),
        ("1’234.5", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("R$ 0,125", 0.125),
        ("1,5E+03", 1500),
        ("+.5", 0.5),
        ("１０１．５", 101.5),
        *((bad, None) for bad in ["1,23,4", "1.2.3", "(5", "--5", "5-3", "1 2", "5 bp", "5 MIO"]),
    ],
)
def test_numbers(cell, value):
    found = as_number(cell)
    assert (found and set(found.values.values())) == (value and {value})


@pytest.mark.parametrize(
    "cell",
    ["4 März 2024", "4 de marzo de 2024", "March 4th, 2024", "2024年3月4日", "45355", "1709510400"],
)
def test_dates_that_fix_their_own_order(cell):
    assert as_date(cell).days == {"": date(2024, 3, 4)}


CELLS = st.sampled_from(
    [
        *("date", "symbol", "price", "Close", "Open", "Ticker", "quantity", "change", "side"),
        *("time", "id", "book", "coupon", "labels", "A", "Total", "", "", "1", "1,5", "5%", '"'),
        *("2024-03-04", "03/04/24", "2024-03-04T10:00Z", "0001-01-01T00:00Z", "9" * 19, "S", "{"),
    ]
)


@settings(max_examples=150)
@given(st.lists(st.lists(CELLS, max_size=4).map(";".join), max_size=5).map("\n".join))
def test_a_jumble_is_read_or_refused_with_the_file_s_name(path, text):
    path.write_text(text)
    for read in (read_prices, read_positions, read_instruments, read_limits, read_ticks):
        try:
            assert list(read([path]))
        except InputError as error:
            assert str(error).startswith(str(path))
