"""A row means the same in a file as on the positions topic."""

import csv
import io
import json

import pytest

from stream_risk import InputError
from stream_risk.files.positions.reader import read_positions
from stream_risk.schema.decoding import POSITION_RECORDS, Fault

NOON = "2024-03-11T12:00:00Z"
TRADE = {"book": "f", "symbol": "A", "change": 5, "trade_id": "T1"}
HOLDING = {"book": "f", "symbol": "A", "quantity": 5}
ROWS = [
    TRADE | {"side": "SELL", "price": 9.5},
    HOLDING | {"side": "Sell Short"},
    HOLDING | {"side": "short", "time": NOON},
    HOLDING | {"side": "S", "trade_id": "T1"},
    HOLDING | {"side": "sell", "direction": "long"},
    HOLDING | {"is_buy": False},
    HOLDING | {"date": "2024-03-11"},
    HOLDING | {"status": "open", "type": "margin", "state": "NY"},
    HOLDING | {"__deleted": True},
    TRADE | {"date": "2024-03-11"},
    TRADE | {"revision": 2, "status": "amended"},
    TRADE | {"rev": 3},
    TRADE | {"status": "partial"},
    TRADE | {"cancel": True},
    TRADE | {"cancel": False},
    TRADE | {"status": "Busted"},
    TRADE | {"action": "cancel"},
    TRADE | {"op": "d"},
    {"book": "f", "trade_id": "T1", "cancel": True},
    {"book": "f", "trade_id": "T1", "status": "cancelled"},
    {"book": "f", "holdings": {"A": 5, "B": -2}, "time": NOON},
    {"book": "f", "holdings": {}, "date": "2024-03-11"},
    {"book": "f", "move_to": "g/f"},
    {"book": "f", "delete": True},
    {"book": "f", "acknowledge": "T1"},
]
REJECTED = [
    TRADE | {"status": "parked"},
    TRADE | {"status": "amended"},
    TRADE | {"side": "buy", "type": "sell"},
    TRADE | {"orig_trade_id": "T0"},
    TRADE | {"cancelled": "perhaps"},
    HOLDING | {"side": "S"},
    {"book": "f", "move_to": "f/x"},
]


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: None for row in rows for name in row}))
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in row.items()}
        )
    return text.getvalue()


def as_lines(rows):
    return "\n".join(map(json.dumps, rows))


def on_topic(row):
    return POSITION_RECORDS.decode(json.dumps(row).encode())[0][1]


def meaning(record):
    if getattr(record, "cancel", None):
        return record.book, record.trade_id
    return type(record), {k: v for k, v in record.model_dump().items() if v not in (None, False)}


@pytest.mark.parametrize("form", [as_csv, as_lines])
@pytest.mark.parametrize("row", ROWS)
def test_a_row_is_read_alike(write, form, row):
    ((_, record),) = read_positions(write(form([row])))
    assert meaning(record) == meaning(on_topic(row))


@pytest.mark.parametrize("form", [as_csv, as_lines])
@pytest.mark.parametrize("row", REJECTED)
def test_a_row_is_refused_alike(write, form, row):
    assert isinstance(on_topic(row), Fault)
    with pytest.raises(InputError, match=r"f\.csv, line"):
        read_positions(write(form([row])))


@pytest.mark.parametrize("form", [as_csv, as_lines])
def test_records_of_all_kinds_keep_their_order(write, form):
    rows = [HOLDING, *ROWS[-5:-2], TRADE, ROWS[-7], ROWS[-2]]
    found = [meaning(record) for _, record in read_positions(write(form(rows)))]
    assert found == [meaning(on_topic(row)) for row in rows]


@pytest.mark.parametrize("day", ["2024-03-11", "11 March 2024"])
def test_a_dated_statement_does_not_erase_that_day_s_trade(run, write, day):
    write("date,A\n2024-03-07,99\n2024-03-08,100\n", "p")
    write("book,symbol,change,time\nf,A,500,2024-03-11T15:00Z\n", "trades")
    write(f"book,symbol,quantity,date\nf,A,600,{day}\nf,A,400,{day}\n", "statement")
    out = run("risk", "--prices=p", "--positions=trades", "--positions=statement", "--json")[1]
    assert json.loads(out)["value"] == 100 * 1500


def test_trades_with_only_a_date_obey_as_of(run, write):
    write("date,A\n2024-03-06,98\n2024-03-07,99\n2024-03-08,100\n", "p")
    write("Date,Type,Symbol,Qty\n2024-03-06,Buy,A,10\n2024-03-08,Buy,A,5\n", "h")
    out = run("risk", "--prices=p", "--positions=h", "--as-of=2024-03-07", "--json")[1]
    assert json.loads(out)["value"] == 990
