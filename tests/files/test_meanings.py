"""Files that would be read without fault, and mean something else."""

import pytest

from stream_risk import InputError
from stream_risk.files.choices import choosing
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import read_limits

PRICES = "date,A\n2024-03-04,100\n2024-03-05,101\n"
HELD = "book,symbol,quantity\nf,A,1\n"


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("Symbol,Quantity,Way\nA,9,Long\nB,3,Short\n", "line 3: 'Short' .* 'side:Way'"),
        ("Symbol,Kind,Quantity\nA,B,9\nA,S,4\n", "line 3: 'S' .* 'side:Kind'"),
        ("Symbol,Position (USD)\nA,100000\n", "line 1: .* is a value or a weight"),
        ("Symbol,Holding %\nA,60\n", "line 1: .* is a value or a weight"),
        ('Symbol,Quantity\nUSD,$5\nA,"$100,000.00"\n', "line 3: .* is a value"),
        ("Symbol,Price,Change,Market Value\nA,100.5,1.25,100500\n", "may be a change in price"),
        ("Account: 1\nSymbol,Qty\nA,9\nAccount: 2\nSymbol,Qty\nA,-9\n", "line 4: .* another book"),
        ("Symbol,Qty\nLong positions\nA,9\nShort positions\nB,3\n", "line 5: .* listed as short"),
        ("All quantities in thousands\nSymbol,Qty\nA,10\n", "line 1: scaled amounts"),
        ("Symbol,Quantity,Side\nA,9,Buy\nA,4,\n", "line 3, Side: it is empty among trades"),
        (
            "Symbol,Qty,Time\nA,9,2024-03-04T10:00Z\nA,4,2024-03-04T10:00Z\n",
            "line 3: .* at one time",
        ),
    ],
)
def test_holdings_that_are_refused(write, content, reason):
    with pytest.raises(InputError, match=reason):
        read_positions(write(content))


def test_the_flag_in_the_message_settles_it(write):
    paths = write("Symbol,Position (USD),Type\nA,9,Long\nB,3,Short\n")
    with choosing({"column": ["side:Type", "quantity:Position (USD)"]}):
        assert [position.quantity for _, position in read_positions(paths)] == [9, -3]


@pytest.mark.parametrize(
    "content",
    ["Date,Ticker,Return\n2024-03-04,A,1.01\n", "Date,Ticker,Field,Value\n2024-03-04,A,Volume,9\n"],
)
def test_returns_and_volumes_are_not_closes(write, content):
    with pytest.raises(InputError, match="close"):
        read_prices(write(content), [])


@pytest.mark.parametrize(
    "tail", ["Close,Currency\n2024-03-04,A,9,EUR", "Close (EUR)\n2024-03-04,A,9"]
)
def test_a_currency_that_a_price_file_states_is_reported(write, run, tail):
    write(f"Date,Ticker,{tail}\n", "p"), write(HELD, "h")
    assert "has it in EUR" in run("check", "--prices=p", "--positions=h", "--json")[1]


def test_a_limit_is_not_lost_to_a_repeated_id_or_a_mistyped_book(write, run):
    with pytest.raises(InputError, match=r"line 3: id: L already names the limit of .*line 2"):
        read_limits(write("id,book,limit\nL,f,1500\nL,f/b,9000\n"))
    write(PRICES, "p"), write(HELD, "h"), write("id,book,limit\nL,F,€1\n", "l")
    files = "--prices=p", "--positions=h", "--limits=l"
    assert "unknown_book" in run("check", *files, "--json")[1]
    status, _, said = run("pretrade", *files, "--book=f", "--trade=A=5")
    assert status == 2
    assert "l, line 2: book: there is no book F" in said
    assert "EUR is not converted" in said
