"""Holdings, trades, terms, ticks and limits as people save them."""

from datetime import date, datetime

import pytest

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.records.reader import read_instruments, read_limits, read_ticks

BOND = "Symbol;Type;Curve;Issue;Maturity;{}\nB;Bond;UST;01.02.2021;15.05.2031;{}\n"


def amounts(paths):
    return [(p.book, p.symbol, p.quantity, p.change) for _, p in read_positions(paths)]


@pytest.mark.parametrize(
    "content",
    [
        'Fund X\nAs of,"Apr 06, 2023"\nStock,"-"\n\xa0\nTicker,Name,Shares,Price\n'
        'NA,National,"1,200.00",5\n0005,HSBC,(30),-\n\xa0\n"Owned by X, Y and Z.\nAll rights"\n',
        "Symbol;Stück;Kurs\nNA;1.200;99,5 %\n0005;-30;1\nSumme;1.170;\n",
        'symbol,qty\nNA,1200\n="0005",-30\nTOTAL,1170\n',
        "Symbol,Quantity,Market Value\nLong positions,,\nNA,1200,9\nShort positions,,\n"
        "0005,-30,9\nAccount Total,--,18\n,,\nGenerated on 2024-03-04,,\n",
        "Name,Symbol,Quantity\nNational,NA,1200\nSubtotal,,1200\nHSBC,0005,-30\n,,1170\n",
        "Symbol,Long/Short,Position\nNA,Long,1200\n0005,S,30\n",
        "Symbol,Number of\n,shares\nNA,1200\n0005,-30\n",
        "Symbol,Quantity\n,shares\nNA,1200\n0005,-30\nRows:,2\n",
        "| Symbol | Quantity |\n|---|---|\n| NA | 1200 |\n| 0005 | -30 |\n",
        'Date,Ticker,Units,Note\n2024-03-04,NA,1200,"two\nlines"\n2024-03-04,0005,-30\n',
        '{"Ticker":"NA","Shares":"1,200.0"}\n{"Ticker":"0005","Shares":-30,"x":[1]}',
    ],
)
def test_holdings(write, content):
    expected = [("portfolio", "NA", 1200, None), ("portfolio", "0005", -30, None)]
    assert amounts(write(content)) == expected


def test_names_that_look_like_totals_or_remarks_are_kept(write):
    rows = [("Total Return", "A", 1), ("f", "TOTAL", 1), ("f", "SUM", 2), ("#2", "NOTE", 3)]
    content = "book,symbol,quantity\n" + "".join(f"{b},{s},{q}\n" for b, s, q in rows)
    assert amounts(write(content)) == [(*row, None) for row in rows]
    assert len(amounts(write("symbol,quantity\nA,5\nTOTAL,7\nSUM,3\n"))) == 3


def test_buys_and_sells_are_trades_on_their_dates(write):
    paths = write("Trade Date,Account,Side,Ticker,Qty\n13/03/2024,f,B,A,5\n04/03/2024,f,S,A,2\n")
    with choosing({"time-zone": ["Asia/Tokyo"]}):
        assert amounts(paths) == [("f", "A", None, 5), ("f", "A", None, -2)]
        assert read_positions(paths)[1][1].time == datetime.fromisoformat("2024-03-04T03:00Z")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("symbol,quantity\nA,1\nB,\n", "line 3: give either quantity"),
        ("symbol,quantity\nA,1\nIBM US Equity,\n", "line 3: give either quantity"),
        ("symbol,quantity\nA,1\nB\n", "line 3: 1 cells"),
        ("symbol,quantity\nA,1\n,2\n", "line 3: symbol: Field required"),
        ("book,symbol,quantity\nf,A,1\nf,IBM US Equity,\n", "line 3: give either quantity"),
        ("book,symbol,quantity\nTotal Return,A,\nf,B,1\n", "line 2: give either quantity"),
        ("book,symbol,quantity\nf,A,1\n,B,2\n", "line 3: book: Field required"),
        ("symbol,quantity\nA,5%\n", "line 2, quantity: '5%' is a percentage"),
        ("symbol,Shares (000s)\nA,5\n", "line 1: the header has no column named quantity"),
        ("symbol,Shares\n,(000s)\nA,5\n", "line 2"),
        ("symbol,weight\nA,0.5\n", "line 1: .* --column quantity:HEADING"),
        ("symbol,Qty,qty\nA,1,2\n", "line 1: two columns give the quantity"),
        ("symbol,quantity,Change\nA,1,0.5\n", "line 2: .* --column 'ignore:Change'"),
        ("symbol,side,quantity\nA,S,1\n", "line 2, side: 'S' could be a sale or a short"),
        ("symbol,side,quantity\nA,buy,-1\n", "line 2, side: 'buy' does not go with"),
        ("symbol,side,quantity\nA,pledge,1\n", "line 2, side: 'pledge' is not buy"),
        ("date,symbol,quantity\n2024-03-04,A,1\n2024-03-05,A,2\n", "line 3: the book has holdings"),
        ("date,symbol,quantity\n2024-03-04,A,1\n2024-03-05,B,2\n", "line 3: the book has holdings"),
        ('symbol,quantity,n\nA,1,"6 in\nB,2,x\nC,3,"y"\n', "line 2: a quote is opened here"),
    ],
)
def test_no_holding_is_lost_or_guessed(write, content, message):
    with pytest.raises(InputError, match=f"f.csv, {message}"):
        read_positions(write(content))


def test_columns_and_the_book_can_be_named(write):
    paths = write("Papier,Nominal,Position,Change\nA,5,1,0.3\n")
    columns = ["symbol:Papier", "quantity:nominal", "ignore:Change"]
    with choosing({"column": columns, "default-book": ["firm/x"]}):
        assert amounts(paths) == [("firm/x", "A", 5, None)]


@pytest.mark.parametrize(
    ("heading", "cell", "answers"),
    [
        ("Coupon", "0,0425", {}),
        ("Coupon", "4,25 %", {}),
        ("Coupon (%)", "4,25", {}),
        ("Coupon %", "4,25", {}),
        ("Coupon", "4,25", {"rates": ["percent"]}),
    ],
)
def test_a_rate_in_terms(write, heading, cell, answers):
    with choosing(answers):
        ((_, bond),) = read_instruments(write(BOND.format(heading, cell)))
    assert (bond.type, bond.coupon, bond.maturity) == ("bond", 0.0425, date(2031, 5, 15))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BOND.format("Coupon", "0,5"), r"coupon: 0\.5 could be 0\.5% or 50%; give --rates"),
        ("symbol,multiplier\nA,#N/A\n", "multiplier: '#N/A'"),
        ("symbol,currency\nA,#N/A\n", "currency: '#N/A'"),
        ("symbol,multipler\nA,50\n", "multipler: unknown field"),
        ("symbol,\nA,50\n", "2 cells, but the header has 1"),
    ],
)
def test_terms_that_are_refused(write, content, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        read_instruments(write(content))


def test_terms_with_a_title_a_description_and_nested_fields(write):
    content = 'Terms\nTicker;Name;CCY;Labels\nA;Alpha;EUR;{"sector": "tech"}\nSource: us\n'
    ((_, stock),) = read_instruments(write(content))
    assert (stock.symbol, stock.currency, stock.labels) == ("A", "EUR", {"sector": "tech"})


@pytest.mark.parametrize(
    ("heading", "cell", "zone"),
    [
        ("time", "2024-03-14T09:30:00.250-05:00", []),
        ("Time (UTC)", "14/03/2024 14:30:00.25", []),
        ("timestamp", "1710426600250", []),
        ("Date,Time", "03/14/2024,10:30:00.250 AM", ["America/New_York"]),
        ("Date", "2024-03-14 15:30:00.25", ["Europe/Paris"]),
    ],
)
def test_the_time_of_a_tick(write, heading, cell, zone):
    with choosing({"time-zone": zone}):
        ((_, tick),) = read_ticks(write(f"{heading},Ticker,Last\n{cell},A,$5\n"))
    assert (tick["time"], tick["price"]) == (datetime.fromisoformat("2024-03-14T14:30:00.25Z"), 5)


def test_a_local_time_needs_a_zone_and_must_be_unique_in_it(write):
    paths = write("time,symbol,price\n2024-11-03 01:30,A,5\n")
    with pytest.raises(InputError, match=r"line 2, time: .* give --time-zone"):
        list(read_ticks(paths))
    with choosing({"time-zone": ["America/New_York"]}), pytest.raises(InputError, match="clocks"):
        list(read_ticks(paths))


def test_limits(write):
    content = (
        "Limit ID,Portfolio,Measure,Confidence,Limit,Warning,Comment\n"
        'Firm total,firm,VaR,99,"$250,000.00",75%,Board\nL2,firm,ES,97.5%,1000,,\n'
    )
    found = [
        (one.id, one.measure, one.confidence, one.limit, one.warning, one.comment)
        for _, one in read_limits(write(content))
    ]
    assert found == [
        ("Firm total", "var", 0.99, 250_000, 0.75, "Board"),
        ("L2", "es", 0.975, 1000, 0.8, None),
    ]
