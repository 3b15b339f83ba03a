"""Files are read as meant, or refused with the file, the line and the cause."""

import gzip
from datetime import date
from pathlib import Path

import pytest

from stream_risk import InputError
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_instruments, read_ticks
from stream_risk.files.settings import read_settings
from stream_risk.schema.settings import Settings

WIDE = "date,NA,0005\n2024-03-04,1.5,\n2024-03-05,2,-3\n"
EXPECTED = {date(2024, 3, 4): {"NA": 1.5}, date(2024, 3, 5): {"NA": 2, "0005": -3}}


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.encode("utf-8-sig"),
        WIDE.replace(",", "\t").encode("utf-16"),
        gzip.compress(WIDE.encode()),
        WIDE.replace(",", " ; ").replace("\n", "\r\n\r\n"),
        WIDE.replace("date", "").replace("1.5,", "1.5,#N/A"),
        "Symbol,Date,Price\n0005,2024-03-05,-3\nNA,2024-03-05,2\nNA,2024-03-04 00:00:00,1.5\n",
    ],
)
def test_prices_as_they_are_saved(write, content):
    assert read_prices(write(content)) == EXPECTED


@pytest.mark.parametrize(
    "content",
    ["Date,Price\n2024-03-04,7\n", "Date,Open,Close,Adj Close\n2024-03-04,9,8,7\n"],
)
def test_a_file_of_one_series_is_named_after_the_file(write, content):
    assert read_prices(write(content, "SAP.DE.csv")) == {date(2024, 3, 4): {"SAP.DE": 7}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("date,A\n", "there are no prices"),
        ("2024-03-04,1,3\n2024-03-05,2,4\n", "line 1: expected a header"),
        ("date,A,A\n", "line 1: two columns are named 'A'"),
        ("date,A\n03/04/2024,1\n", "line 2: '03/04/2024' could be 3 April 2024 or 4 March"),
        ("date,A\n2024-03-04,1,234\n", "line 2: 3 cells, but the header has 2"),
        ("date;A\n2024-03-04;1.234\n", "line 2, A: '1.234' could have a decimal mark or"),
        ("date,A\n2024-03-04,inf\n", "line 2, A: 'inf' is not a number"),
        ("date,A\n2024-03-04,1e99\n", "line 2, A: 1e99 is beyond"),
        ("date,A\n2024-03-04,1\n2024-03-04,2\n", "line 3: A has two prices on 2024-03-04"),
        ("date,A\n" + "".join(f"2024-0{m}-01,1\n" for m in range(1, 9)), "31 days apart"),
        ("date,Nestlé,Öl\n".encode() + b"\xff", "line 2: not UTF-8"),
        ("date,A\n2024-03-04,1\n2024-02-30,2\n", "line 3: '2024-02-30' is not a date"),
        ("date,A\n2024-02-30,2\n2024-03-04,1\n", "line 2: '2024-02-30' is not a date"),
        ("date,A\n2024-03-04,1\n,2\n", "line 3: '' is not a date"),
        ("date,A\n,2\n2024-03-04,1\n", "line 2: '' is not a date"),
        ("date,A\n2024-03-04,1\ntoday,2\n", "line 3: 'today' is not a date"),
        ("date,A\n2024-03,1\n2024-04,2\n", "line 2: '2024-03' names a month"),
        ("date,A\nMar 24,1\nApr 24,2\n", "line 2: 'Mar 24' names a month"),
        ("date,A,B\n2024-03-04,1,2\n2024-03-05,1", "line 3: 2 cells, but the header has 3"),
        ("date,A\n2024-03-04,1\ndate,B\n2024-03-05,2\n", "line 3: 'date B' is not a row of"),
        ("Date,Close\n2024-03-04,1\nMSFT\n2024-03-05,2\n", "line 3: 'MSFT' is not a row of"),
        ("date,A,,B\n2024-03-04,1,2,3\n", "line 1: column 3 has no heading"),
        ('date,A\n2024-03-04,"1\n2024-03-05,2\n', "line 2: a quote is opened and never closed"),
        ("ticker,2024-03-04,2024-03-05\nA,1,2\n", "line 1: the dates run across the columns"),
        ("date;A\n2024-03-04;1,5\n2024-03-05;1.5\n", "line 3, A: .* comma of '1,5' on line 2"),
        ("date,A\n13/03/2024,1\n03/14/2024,2\n", "line 3: .* as '13/03/2024' on line 2 is"),
        ("date,A\n2024-03-04,1.2M\n", "line 2, A: '1.2M' is not a number"),
        ("Date,Open,High,Low\n2024-03-04,1,2,1\n", "line 1: .* give --price-column"),
        ("date,symbol,volume\n2024-03-04,A,1\n", "line 1: .* give --price-column"),
        ("Date,Open,Close,Volume\n2024-03-04,1,2,9\n2024-03-05,2,9\n", "line 3: 3 cells"),
        ("Date,A,Date,B\n45369,5,45370,6\n", "line 1: column 3 has dates of its own"),
        ("Date,Close,Adj Close\n2024-03-04,1,\n", "no prices from 'Adj Close'"),
        ("<html><body>Sign in</body></html>", "a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (gzip.compress(WIDE.encode())[:-9], "cannot be unpacked"),
    ],
)
def test_prices_that_are_refused(write, content, message):
    with pytest.raises(InputError, match=f"f.csv.*{message}"):
        read_prices(write(content))


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Type,Multiplier,Currency\nA,,,EUR\nF,future,50,\n",
        '{"symbol":"A","currency":"EUR"}\n\n{"symbol":"F","type":"future","multiplier":50}\n',
        '[\n{"symbol":"A","currency":"EUR"},\n{"symbol":"F","type":"future","multiplier":50}]',
    ],
)
def test_records_as_a_table_or_as_json(write, content):
    found = [
        (terms.type, terms.currency, terms.multiplier)
        for _, terms in read_instruments(write(content))
    ]
    assert found == [("stock", "EUR", 1), ("future", None, 50)]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_positions, "book,symbol,quantity\nb,A,1\nb,B,ten\n", "line 3, quantity: 'ten'"),
        (read_positions, "book,symbol,quantity\nb,A,\n", "line 2: give either quantity"),
        (read_positions, "book,name,quantity\n", "line 1: the header has no column named symbol"),
        (read_instruments, '{"symbol":"A"}\n{"symbol":"B","ccy":"EUR"}', "line 2: ccy: unknown"),
        (read_instruments, '{"symbol":"A"}\n{"symbol"', "line 2: not JSON"),
        (read_ticks, "time,symbol,bid\n2024-03-06T15:00Z,A,1\n", "line 2: price: a tick needs"),
    ],
)
def test_records_that_are_refused(write, read, content, message):
    with pytest.raises(InputError, match=f"f.csv, {message}"):
        list(read(write(content)))


def test_flags_beat_variables_and_variables_beat_the_file(write, monkeypatch):
    (path,) = write('window = 100\ndecay = 0.9\nmodels = ["equal"]\nsession_close = "17:30"')
    monkeypatch.setenv("STREAM_RISK_DECAY", "0.97")
    monkeypatch.setenv("STREAM_RISK_MODELS", "ewma, equal")
    assert read_settings(path).models == ("ewma", "equal")
    settings = read_settings(path, models=["lm-arch"], window=None)
    assert (settings.window, settings.decay, settings.models) == (100, 0.97, ("lm-arch",))


def test_a_bad_setting_names_its_source(write, monkeypatch):
    with pytest.raises(InputError, match=r"f\.csv: windw: unknown field"):
        read_settings(*write("windw = 5"))
    monkeypatch.setenv("STREAM_RISK_TIMEZONE", "Mars/Olympus")
    with pytest.raises(InputError, match="the environment: timezone: not an IANA time zone"):
        read_settings(None)


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in page] == []
