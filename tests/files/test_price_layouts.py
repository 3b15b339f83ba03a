"""Tables of prices in the shapes that vendors and spreadsheets give them."""

from datetime import date, timedelta

import pandas as pd
import pytest

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_instruments
from stream_risk.files.reports import keeping_reports
from stream_risk.schema.inputs.positions import Position

MONDAY, TUESDAY = date(2024, 3, 18), date(2024, 3, 19)
TWO = {MONDAY: {"A": 1.5, "B": 20}, TUESDAY: {"A": 2.5, "B": 30}}
ONE = {MONDAY: {"A": 1.5}, TUESDAY: {"A": 2.5}}
ROWS = "2024-03-18,1.5,20\n2024-03-19,2.5,30\n"
GROUPS = "2024-03-18,9,9,1.5,20\n2024-03-19,9,9,2.5,30\n"
BY_SYMBOL = "2024-03-18,9,1.5,9,20\n2024-03-19,9,2.5,9,30\n"


def held(*symbols):
    return [("", Position(book="b", symbol=symbol, quantity=1)) for symbol in symbols]


@pytest.mark.parametrize(
    "content",
    [
        "Closing prices, in USD\nDate:,2024-03-20\nFrom,2024-03-18\n\nDate,A,B\n" + ROWS,
        "Report\nFrom,2024-03-18\nTo,2024-03-19\nWhen,A,B\n" + ROWS,
        ",Tech,Banks\ndate,A,B\n,USD,EUR\n" + ROWS,
        ",A,B\nDate,USD,USD\n" + ROWS,
        "Name,Alpha,Beta\nCode,A,B\nCurrency,USD,EUR\n" + ROWS,
        "date,A,B\n" + ROWS + "\nAverage,2,25\nSource: a vendor, 2024\n2 rows\n",
        "date,A,B\n2024-03-18,1.5,20\n# a remark\n\ufeffdate,A,B\n2024-03-19,2.5,30\n\x1a",
        ",date,A,B\n0,2024-03-18,1.5,20\n1,2024-03-19,2.5,30\n",
        "date,A,,B,Notes,\n2024-03-18,1.5,,20,,\n2024-03-19,2.5,,30,revised,\n",
        "Day,Date,A,B\nMon,2024-03-18,1.5,20\nTue,2024-03-19,2.5,30\n",
        "sep=;\nDatum;A;B\n18.03.2024;1,5;20\n19.03.2024;2,5;30\n",
        "date   A    B\r2024-03-18  1.5  20 \r2024-03-19  2.5  30\r",
        "Price,Close,Close,Adj Close,Adj Close\nTicker,A,B,A,B\nDate,,,,\n" + GROUPS,
        ",Open,Open,Close,Close\n,A,B,A,B\nDate,,,,\n" + GROUPS,
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n" + BY_SYMBOL,
        ",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST\n" + BY_SYMBOL,
        ",A,B\nDates,PX_LAST,PX_LAST\n" + ROWS,
        "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n" + BY_SYMBOL,
        "Date,Close_A,Close_B,Adj Close_A,Adj Close_B\n" + GROUPS,
        "date,open,close,Name\n2024-03-18,9,1.5,A\n2024-03-19,9,2.5,A\n"
        "2024-03-18,9,20,B\n2024-03-19,9,30,B\n",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nA,D,20240318,000000,9,1.5\n"
        "A,D,20240319,000000,9,2.5\nB,D,20240318,000000,9,20\nB,D,20240319,000000,9,30\n",
        '{"Date":"2024-03-18","A":1.5,"B":20}\n{"Date":1710806400000,"B":"30","A":2.5}',
        '[{"symbol":"A","date":"2024-03-18","price":1.5},{"end_of_day":"2024-03-18"}]\n'
        '{"symbol":"B","date":"2024-03-18","price":20}{"symbol":"A","date":"2024-03-19",'
        '"price":2.5}{"symbol":"B","date":"2024-03-19","price":30}',
    ],
)
def test_tables_of_two_symbols(write, content):
    assert read_prices(write(content)) == TWO


@pytest.mark.parametrize(
    ("name", "header", "before"),
    [
        ("A.csv", "Date,Open,Close*,Adj. Close**", "9,9,"),
        ("A Historical Data.CSV", "Date,Change %,Price", "1%,"),
        ("a.txt", "Trade Date,Volume,Close (USD)", "9,"),
        ("A.csv", "timestamp,4. close,5. adjusted close", "9,"),
        ("A.csv", "Fund A\nCurrency,USD\nDate,NAV", ""),
        ("A.csv", "Date,Close\n,USD", ""),
        ("other.csv", "Price,Open,Close\nTicker,A,A\nDate,,", "9,"),
        ("other.csv", "observation_date,A", ""),
    ],
)
def test_one_series(write, name, header, before):
    content = f"{header}\n2024-03-18,{before}1.5\n2024-03-19,{before}2.5\n"
    assert read_prices(write(content, name), held("A")) == ONE


@pytest.mark.parametrize(
    "symbols",
    [
        ["NA", "TRUE", "0005", "7203", "1E5", "MAR1", "NULL"],
        ["LOW", "OPEN", "IBM"],
        ["NAV", "IBM", "MSFT"],
        ["NAV", "LOW", "IBM"],
        ["PX", "LOW"],
        ["NAV"],
        ["TIME", "DAY", "NOTE"],
        ["CODE", "MID"],
        ["10001", "20002", "45000"],
    ],
)
@pytest.mark.parametrize("first", ["date", ""])
def test_tickers_stay_as_written(write, symbols, first):
    wide = f"{first},{','.join(symbols)}\n" + "".join(
        f"{day}{',7' * len(symbols)}\n" for day in (MONDAY, TUESDAY)
    )
    long = "date,symbol,price\n" + "".join(f"{d},{s},7\n" for d in ONE for s in symbols)
    for content in (wide, long):
        found = read_prices(write(content), held(*symbols))
        assert found == {day: dict.fromkeys(symbols, 7) for day in ONE}


def test_the_column_that_was_taken_is_said_and_can_be_chosen(write):
    paths = write("Date,Close,Adj Close\n2024-03-18,9,1.5\n")
    with keeping_reports() as reports:
        assert read_prices(paths) == {MONDAY: {"f": 1.5}}
    assert reports[0].notes == ["the closes are from the column 'Adj Close'"]
    with choosing({"price-column": ["close"], "series-name": ["f.csv=EURUSD=X"]}):
        assert read_prices(paths) == {MONDAY: {"EURUSD=X": 9}}


def test_a_folder_gives_its_tables_once(write, tmp_path):
    first = write("Date,Close\n2024-03-18,1.5\n2024-03-19,2.5\n", "in/A.csv")
    write("Date;Close\n2024-03-18;20\n2024-03-19;30\n", "in/B.csv")
    for name in ("README.txt", ".DS_Store", "~$B.xlsx", "chart.png"):
        write("not a table", f"in/{name}")
    with keeping_reports() as reports:
        assert read_prices([tmp_path / "in", *first]) == TWO
    assert {a.path.name for a in reports if a.notes} == {"README.txt", "chart.png", "A.csv"}


@pytest.mark.parametrize(
    ("content", "flag", "answers"),
    [
        ("date,A\n03/04/2024,1\n", "date-order", {"dmy": ("04-03", 1), "mdy": ("03-04", 1)}),
        ('date,A\n2024-03-04,"1,234"\n', "decimal", {"point": 1234, "comma": 1.234}),
        ("date\tA\n2024-03-04\t1.234\n", "decimal", {"point": 1.234, "comma": 1234}),
        ("date,A\n2024-03-04,5.1%\n", "rates", {"percent": 5.1, "fraction": 0.051}),
        ("date,A\n2024-03-04,1\n2024-03-04,2\n", "duplicates", {"first": 1, "last": 2}),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(write, content, flag, answers):
    paths = write(content)
    for answer, meaning in answers.items():
        with pytest.raises(InputError, match=rf"f\.csv, line \d.*--{flag} {answer}"):
            read_prices(paths)
        day, price = meaning if isinstance(meaning, tuple) else ("03-04", meaning)
        with choosing({flag: [answer]}):
            assert read_prices(paths) == {date.fromisoformat(f"2024-{day}"): {"A": price}}


def test_a_later_row_or_another_column_settles_it(write):
    content = "Date;Open;Close\n11/03/2024;1.000;1.234\n13/03/2024;999,5;1.235\n"
    assert read_prices(write(content)) == {
        date(2024, 3, 11): {"f": 1234},
        date(2024, 3, 13): {"f": 1235},
    }


def test_an_answer_for_one_file_does_not_spoil_another(write):
    german = write("date;A\n03/04/2024;1,234\n", "de.csv")
    proven = write("date,B\n04/03/2024,1.5\n04/15/2024,2\n", "us.csv")
    clean = write("date,C\n2024-04-03,1.234\n", "clean.csv")
    with choosing({"decimal": ["comma"], "date-order": ["dmy"]}):
        assert read_prices(german + proven)[date(2024, 4, 3)] == {"A": 1.234, "B": 1.5}
        with pytest.raises(InputError, match=r"--decimal clean\.csv=point"):
            read_prices(clean)
    with choosing({"decimal": ["de*=comma"], "date-order": ["dmy"]}):
        assert read_prices(german + clean) == {date(2024, 4, 3): {"A": 1.234, "C": 1.234}}


def test_a_year_of_two_digits_may_come_first(write):
    paths = write("date,A\n24/03/18,1.5\n24/03/19,2.5\n")
    with pytest.raises(InputError, match="--date-order ymd"):
        read_prices(paths)
    with choosing({"date-order": ["ymd"]}):
        assert read_prices(paths) == ONE


def test_a_market_s_midnight_in_utc_is_not_taken_for_sunday(write):
    paths = write("date,A\n2024-03-17T23:00:00Z,1.5\n2024-03-18T23:00:00Z,2.5\n")
    with pytest.raises(InputError, match=r"line 2: .* --time-zone"):
        read_prices(paths)
    with choosing({"time-zone": ["Europe/Berlin"]}):
        assert read_prices(paths) == ONE


@pytest.mark.parametrize(("units", "price"), [("percent", 5.1), ("fraction", 0.051)])
def test_a_curve_s_units_say_what_a_percent_sign_means(write, units, price):
    curve = f'{{"symbol":"C","type":"curve","nodes":{{"1Y":"A"}},"units":"{units}",'
    terms = read_instruments(write(curve + '"compounding":"annual"}', "c.json"))
    assert read_prices(write("date,A\n2024-03-18,5.1 %\n"), (), iter, terms)[MONDAY] == {"A": price}


def rows_on(days, form="%Y-%m-%d"):
    return "date,A\n" + "".join(f"{day:{form}},1\n" for day in days)


@pytest.mark.parametrize("answers", [{}, {"date-order": ["dmy"]}, {"date-order": ["mdy"]}])
def test_monthly_rows_are_not_taken_for_days_of_january(write, answers):
    months = pd.date_range("2020-01-01", periods=40, freq="MS")
    with choosing(answers), pytest.raises(InputError, match="daily closes are needed"):
        read_prices(write(rows_on(months, "%m/%d/%Y")))


def test_monthly_rows_before_daily_ones_or_in_a_file_each(write, tmp_path):
    months = list(pd.date_range("2020-01-01", periods=10, freq="MS"))
    days = list(pd.bdate_range(months[-1] + timedelta(1), periods=600))
    with pytest.raises(InputError, match="the rows up to 2020-10-01 are a week or more apart"):
        read_prices(write(rows_on(months + days[:100])))
    with keeping_reports() as reports:
        assert len(read_prices(write(rows_on(months + days)))) == 610
    assert "a week or more apart" in reports[0].notes[0]
    for month in months:
        write(rows_on([month]), f"in/{month:%m}.csv")
    with pytest.raises(InputError, match="days apart"):
        read_prices([tmp_path / "in"])
