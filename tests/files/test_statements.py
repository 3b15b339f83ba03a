"""Statements of holdings and lists of transactions, in the shapes that brokers export."""

import json
import re
import shlex
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.records.reader import read_instruments
from stream_risk.files.reports import keeping_reports
from stream_risk.schema.inputs.positions import summed_lots

AB = {"A": 100, "B": 30}


def held(paths, terms=(), **answers):
    """The net holdings by symbol, and the notes."""
    with choosing(answers), keeping_reports() as reports:
        rows = summed_lots(read_positions(paths, terms))
    books, found = Counter(), Counter()
    for _, row in rows:
        key = row.book, row.symbol
        books[key] = row.quantity if row.change is None else books[key] + row.change
    for (_, symbol), quantity in books.items():
        found[symbol] += quantity
    return dict(found), "\n".join(note for report in reports for note in report.notes)


@pytest.mark.parametrize(
    ("content", "noted"),
    [
        (
            "Holdings at 4 pm\n\nTicker,Qty,Last,Mkt Val\nA,100,$10.00,$1000\nB,30,$5.00,$150\n"
            "Cash and equivalents,--,--,$75.00\nPortfolio Total,--,--,$1225\n",
            "line 6 'Cash and equivalents $75.00'",
        ),
        (
            "Symbol,Description,Shares,Value,Type\nMMX**,CORE,,75,Cash\nA,ALPHA,100,1000,Cash\n"
            "Unsettled trades,,,-4,\nB,BETA,30,150,Margin\n",
            "line 2 'MMX** 75', line 4",
        ),
        ("Name,Ticker,Units\nAlpha,A,100\nTreasury Cash Fund,,900\nBeta,B,30\n", "line 3"),
        ("Symbol;Stück;Kurswert\nA;100;1.000,00\nEUR;;75,00\nB;30;150,00\n", "line 3 'EUR 75,00'"),
        ("Symbol,Level,Qty\nA,Position,100\nA,Tax Lot,70\nA,Tax Lot,30\nB,Position,30\n", "lots"),
        ("Symbol,Row,Qty\nA,,60\nA,,40\nA,Total,100\nB,,30\n", "left out"),
        ("Symbol,Bought,Qty\nA,,100\nA,2024-01-02,60\nA,2024-02-01,40\nB,,30\n", "lots"),
        ("Symbol,Qty\nA,100\n01/15/2024,60\n02/15/2024,40\nB,30\n", "lots"),
        ("Symbol,Qty,State\nA,100,Open\nC,5,Closed\nB,30,Open\n", "line 3 'C Closed'"),
        (
            "Account,Symbol,Shares,Total Value\nf,A,100,1000\nf,B,30,150\n\n"
            "Account,Trade Date,Transaction Type,Symbol,Shares\nf,2024-03-04,Buy,A,10\n",
            "other tables, which start at: line 5",
        ),
        (
            "Info,Head,Field,Text\nInfo,Row,Name,Me\nHeld,Head,Symbol,Quantity,Value\n"
            "Held,Row,A,100,1000\nHeld,Row,B,30,150\nHeld,Total,,,1150\n"
            "Cash,Head,Description,Quantity,Value,Code\nCash,Row,EUR,9,10,\n"
            "Key,Head,Letter,Meaning\nKey,Row,O,Opening\n",
            "other tables",
        ),
    ],
)
def test_rows_that_are_no_holding_are_left_out_and_named(write, content, noted):
    found, notes = held(write(content))
    assert found == AB
    assert noted in notes


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Qty\nA,50\nA,30\nA,20\nB,15\nB,15\n",
        "Symbol,Acquired,Qty\nA,2024-01-02,50\nA,2024-02-01,30\nA,2024-03-01,20\nB,,30\n",
        "Symbol,Type,Qty\nA,Margin,50\nA,Cash,30\nA,Cash,20\nB,Cash,30\n",
        "Symbol,Qty,Status,Multiplier,Strike,Put/Call\nA,100,Open,1,,\nB,30,Open,1,0,\n",
        "Symbol,Qty,Analyst Rating,Term\nA,100,Buy,Long\nB,30,Sell,Short\n",
        "Symbol,Qty,Category\nA,100,Core\nB,30,Buy and hold\n",
        "Date,Symbol,Description,Qty\n2024-03-04,A,BEST BUY CO,100\n2024-03-04,B,BUY.COM,30\n",
        "Symbol,Name,Type,Qty\nA,COVERED CALL ETF,Options ETF,100\nB,ENERGY TRANSFER,Stock,30\n",
        "Symbol,Name,Exchange,Qty\nA,Alpha,NYSE,60\nA,Alpha,ARCA,40\nB,Beta,NYSE,30\n",
        "Symbol,Change $,Quantity,Value $\nA,-0.5,100,1000\nB,0.1,30,150\n",
        "Symbol,Amount,Closing,Value in EUR\nA,100,10,1000\nB,30,5,150\n",
    ],
)
def test_ordinary_holdings_are_read_whole(write, content):
    found, notes = held(write(content), **{"default-book": ["f"]})
    assert (found, notes) == (AB, "")


@pytest.mark.parametrize(
    "content",
    [
        "Run Date,Activity,Symbol,Units\n2024-03-04,Purchase,A,120\n2024-03-05,Dividend,A,120\n"
        "2024-03-06,TransferIn,B,40\n2024-03-07,Sale,A,20\n2024-03-08,Transfer Out,B,10\n",
        "Time,Ticker,Kind,Qty\n2024-03-04T15:00Z,A,Market buy,130\n2024-03-04T15:00Z,B,Limit buy,30"
        "\n2024-03-05T15:00Z,A,Stop sell,30\n2024-03-06T15:00Z,,Top-up,\n",
        "Date,Action,Symbol,Quantity\n2024-03-04,YOU BOUGHT A INC,A,99\n"
        "2024-03-05,REINVESTMENT A INC,A,1\n2024-03-06,YOU BOUGHT BEST BUY,B,50\n"
        "2024-03-07,YOU SOLD BEST BUY,B,-25\n2024-03-08,Journal,B,5\n",
        "Date,Description,Quantity,Symbol,Amount\n2024-03-04,Wire,,,500\n"
        "2024-03-04,Bought 110 A,110,A,-1100\n2024-03-05,Sold 10 A,10,A,100\n"
        "2024-03-06,Bought 30 B,30,B,-150\n",
        "Datum;Typ;Symbol;Anzahl\n14.03.2024;Kauf;A;110\n15.03.2024;Verkauf;A;10\n"
        "15.03.2024;Ausschüttung;A;100\n18.03.2024;Einbuchung;B;30\n",
        "Symbol,Date/Time,Quantity,T. Price,Proceeds\nA,2024-03-04T15:00Z,110,10,-1100\n"
        "A,2024-03-05T15:00Z,-10,10,100\nB,2024-03-05T15:00Z,30,5,-150\n",
        "Symbol,Side,Qty,Order State\nA,Buy,100,Executed\nA,Buy,7,Open\nB,Buy,30,Filled\n"
        "B,Sell,30,Canceled by user\nB,Sell,5,Expired\n",
        "Symbol,Side,Status,Filled,Total Qty,Filled Time\n"
        "A,Buy,Cancelled,100,500,03/14/2024 10:00:00 EDT\nA,Sell,Working,0,9,\n"
        "B,Buy,Filled,40,40,03/14/2024 10:01:00 EDT\nB,Short,Filled,10,10,03/14/2024 10:02 EDT\n",
        "Type,Timestamp,Buy / Sell,Ticker,Quantity\nORDER,2024-03-04T15:00Z,BUY,A,100\n"
        "DIVIDEND,2024-03-05T15:00Z,,A,100\nORDER,2024-03-06T15:00Z,BUY,B,30\n",
    ],
)
def test_transactions_add_up_by_their_types(write, content):
    assert held(write(content))[0] == AB


KINDS = {"Buy": 1, "SELL - LIMIT": -1, "Transfer in": 1, "Sell to Close": -1, "Cash Dividend": 0}


@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from("AB"),
            st.sampled_from(list(KINDS)),
            st.integers(1, 9),
            st.sampled_from(["Filled", "Cancelled", "Rejected"]),
        ),
        max_size=8,
    ),
    signed=st.booleans(),
    order=st.permutations(range(5)),
)
def test_any_list_of_transactions_gives_the_plain_sum(tmp_path_factory, rows, signed, order):
    table, expected = [("Date", "Ticker", "Type", "Shares", "Status")], Counter()
    for symbol, kind, units, status in [("A", "Buy", 1, "Filled"), *rows]:
        written = -units if signed and KINDS[kind] < 0 else units
        table.append(("2024-03-04", symbol, kind, str(written), status))
        if status == "Filled" and KINDS[kind]:
            expected[symbol] += KINDS[kind] * units
    path = tmp_path_factory.getbasetemp() / "transactions.csv"
    path.write_text("\n".join(",".join(row[n] for n in order) for row in table))
    assert held([path])[0] == expected


def test_a_split_counts_once_whether_or_not_the_terms_declare_it(write):
    paths = write("Date,Type,Symbol,Qty\n2024-03-04,Buy,A,10\n2024-06-10,Stock Split,A,30\n")
    assert held(paths)[0] == {"A": 40}
    split = {"symbol": "A", "splits": [{"date": "2024-06-07", "ratio": 4}]}
    assert held(paths, read_instruments(write(json.dumps(split), "t.json")))[0] == {"A": 10}


@pytest.mark.parametrize(
    ("content", "others"),
    [
        (
            "Symbol,Qty,Expiration,Strike,Right\nA,100,,,\nA,-1,2026-06-19,12.5,C\nB,30,,,\n",
            {"A 2026-06-19 12.5 call": -1},
        ),
        ("Symbol,Qty,Sec Type\nA,100,STK\nB,30,STK\nB,2,OPT\n", {"B option": 2}),
        (
            "Symbol,Qty,Description\nA,100,Alpha\nB,30,\nA,2,A 1/2/2026 Put $9\n",
            {"A 1/2/2026 Put $9": 2},
        ),
        ("Symbol,Qty,Strike\nA,100,\nB,30,\nA260619C00012500,2,12.5\n", {"A260619C00012500": 2}),
        (
            "Ticker,Qty,Asset Class,Maturity\nA,100,Equity,\nB,30,Equity,\nA,9,Bond,2031-02-15\n",
            {"A 2031-02-15": 9},
        ),
        (
            "Ticker,Issuer,Shares,Market,Ccy\nA,Alpha SA,40,Paris,EUR\nA,Alpha Inc,100,NYSE,USD\n"
            "B,Beta,30,NYSE,USD\n",
            {"A Paris": 40},
        ),
        ("Ticker,CUSIP,Shares\nA,1,100\nB,2,30\n-,91282CZZ9,7\n", {"91282CZZ9": 7}),
    ],
)
def test_another_security_does_not_count_as_the_ticker_s_shares(write, content, others):
    assert held(write(content))[0] == AB | others


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("Symbol,Qty,Value,Type\nA,100,1000,Cash\nB,,150,Cash\n", "line 3: give either quantity"),
        ("Date,Type,Symbol,Qty\n2024-03-04,Buy,A,\n2024-03-04,Sell,B,1\n", "line 2: give either"),
        ("Date,Action,Symbol,Qty\n2024-03-04,Cancel Buy,A,1\n", "line 2, Action: .* another row"),
        (
            "Symbol,Qty,Price,Value\nA,100,10,1000\nA,2,1.5,300\n",
            "line 3: a unit of A is 100 times",
        ),
        ("Symbol,Qty,Value\nA,1,9\nSymbol,Name,Qty,Value\nA,Alpha,1,9\n", "line 4: A is also in"),
    ],
)
def test_no_holding_is_lost_or_doubled(write, content, reason):
    with pytest.raises(InputError, match=reason):
        held(write(content))


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        ("Symbol,Trans Type,Qty\nA,Buy,110\nA,Pledge,10\nB,Buy,30\n", "sell:"),
        ("Symbol,Type,Qty\nA,Buy,110\nA,Sell,20\nA,Transfer,10\nB,Buy,30\n", "buy:"),
        ("Symbol,Type,Qty\nA,Buy,100\nA,Sell,0\nA,Owner's note=x,10\nB,Buy,30\n", "ignore:"),
        ("Date,Type,Symbol,Qty\n2024-03-04,Αγορά,A,100\n2024-03-05,Αγορά,B,40\n"
         "2024-03-06,Πώληση,B,10\n", "buy:Α|sell:Π"),
        ("Symbol,Side,Qty,Status\nA,Buy,100,Filled\nB,Buy,30,Reviewed\n", "keep:"),
        ("Symbol,Side,Qty,Status\nA,Buy,100,Filled\nB,Buy,30,Filled\nB,Buy,9,Parked\n", "ignore:"),
        ("Symbol,Row,Qty\nA,Head,100\nA,Part,60\nA,Part,40\nB,Head,30\n", "ignore:Part"),
        ("Symbol,Fund type,Qty\nA,Core,50\nA,Extra,30\nA,Extra,20\nB,Core,30\n", "ignore:Fund"),
        ("Symbol,ISIN,Qty\nA,US01,100\nB,US02,30\nA,DE03,9\n", "ignore:"),
        ("Symbol,Kind,Qty\nA,B,110\nA,S,10\nB,B,30\n", "side:"),
    ],
)  # fmt: skip
def test_following_the_advice_gives_the_right_holdings(write, content, choice):
    paths, answers = write(content), {"rows": [], "column": []}
    for _ in choice.split("|"):
        with pytest.raises(InputError) as refusal:
            held(paths, **answers)
        advised = re.findall(r"""--(rows|column) ((?:'[^']*'|"'")+)""", str(refusal.value))
        offers = [(flag, *shlex.split(value)) for flag, value in advised]
        flag, value = next(offer for offer in offers if re.match(choice, offer[1]))
        answers[flag].append(value)
    assert held(paths, **answers)[0] == AB


ORDERS = "Order No,Symbol,Side,Qty,Filled,Status\n9,B,Buy,30,30,Filled\n"


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Qty,Comment\nA,100,Bought on the dip\nB,30,Sold half last year\n",
        "Date,Symbol,Qty,Plan\n2024-03-04,A,100,buy below 9\n2024-03-04,B,30,sell into strength\n",
        "Symbol,Qty,Latest Activity\nA,100,Buy\nB,30,Sell\n",
        "Symbol,Qty,Country\nA,100,IN\nB,30,US\n",
        "Symbol,Qty,Share Class\nA,100,C\nB,30,D\n",
        "Symbol,Qty,Acquired,Date Sold\nA,100,2023-01-03,\nA,7,2023-01-03,2023-05-15\nB,30,,\n",
        "Symbol,Qty,Entry Date,Exit Date\nA,100,2023-01-03,9999-12-31\nB,30,2023-01-03,\n"
        "B,7,2023-01-03,2023-05-15\n",
        "Symbol,Qty,Close,Close Date\nA,100,10,2024-03-04\nB,30,5,2024-03-01\n",
        "Entry,Symbol,Qty\nPurchase,A,110\nCash Dividend,A,110\nSale,A,10\nPurchase,B,30\n",
        "Date,What,Symbol,Qty\n2024-03-04,Buy,A,110\n2024-03-05,Cash Dividend,A,110\n"
        "2024-03-06,Cash Dividend,A,110\n2024-03-07,Sale,A,10\n2024-03-07,Buy,B,30\n"
        "2024-03-08,Dividend,B,30\n",
        "Movement,Symbol,Qty\nIN,A,110\nOUT,A,10\nIN,B,30\n",
        "Symbol,Side,Qty,Void Flag\nA,Buy,100,N\nA,Buy,7,Y\nB,Buy,30,\n",
        "Symbol,Side,Order Qty,LeavesQty\nA,Buy,150,50\nB,Buy,30,0\nB,Sell,9,9\n",
        "Symbol,Side,Qty,Leaves,Exec ID\nA,Buy,60,40,1\nA,Buy,40,0,2\nB,Buy,30,0,3\n",
        "Symbol,Side,Qty,Remaining\nA,Buy,100,100\nB,Buy,30,30\n",
        "Order ID,Exec ID,Symbol,Side,Qty,CumQty\n1,1,A,Buy,500,40\n1,2,A,Buy,500,100\n"
        "2,3,B,Buy,30,30\n",
        ORDERS + "1,A,Buy,100,40,Partial\n1,A,Buy,100,100,Filled\n",
        ORDERS + "1,A,Buy,100,40,Partial\n1,A,Buy,100,60,Filled\n",
    ],
)
def test_remarks_marks_and_fills_are_told_apart(write, content):
    assert held(write(content))[0] == AB


@pytest.mark.parametrize(
    ("content", "rows", "column"),
    [
        ("Symbol,Qty,D/C\nA,110,C\nA,10,D\nB,30,C\n", ["buy:C", "sell:D"], []),
        ("Symbol,Qty,Flow\nA,110,In\nA,10,Out\nB,30,In\n", [], ["side:Flow"]),
        ("Symbol,Qty,Action\nA,100,Hold\nB,30,Sell\n", [], ["ignore:Action"]),
        ("Symbol,Qty,Action\nA,100,Buy\nA,9,Hold\nB,30,Buy\n", ["ignore:Hold"], ["side:Action"]),
        ("Symbol,Qty,Mkt Val,Action\nA,100,1000,Buy\nB,30,150,Sell\n", [], ["ignore:Action"]),
        ("Symbol,Qty,Mkt Val,Type\nA,100,1000,Buy\nB,30,150,Sell\n", [], ["ignore:Type"]),
        ("Symbol,Side,Qty,Leaves\nA,Buy,150,50\nB,Buy,30,0\n", [], ["leaves:Leaves"]),
        ("Symbol,Side,Qty,Leaves\nA,Buy,100,50\nB,Buy,30,0\n", [], ["ignore:Leaves"]),
        ("Symbol,Side,Qty,Cxl Ind\nA,Buy,100,\nA,Buy,100,X\nB,Buy,30,\n", [], ["void:Cxl Ind"]),
        ("Symbol,Qty,Sale Date\nA,100,\nA,7,2023-05-15\nB,30,\n", [], ["closed:Sale Date"]),
        (ORDERS + "1,A,Buy,500,40,Partial\n1,A,Buy,500,100,Partial\n", [], ["cumulative:Filled"]),
        (ORDERS + "1,A,Buy,500,40,Partial\n1,A,Buy,500,60,Partial\n", [], ["filled:Filled"]),
        ("Symbol,Qty,Price,Amount\nA,100,10,1000\nB,30,5,-150\n", [], ["ignore:Amount"]),
    ],
)
def test_a_table_with_two_readings_is_refused_until_a_flag_picks_one(write, content, rows, column):
    paths = write(content)
    with pytest.raises(InputError) as refusal:
        held(paths)
    assert all(f"'{answer}'" in str(refusal.value) for answer in rows + column)
    assert held(paths, rows=rows, column=column)[0] == AB
