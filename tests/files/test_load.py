"""`load` checks before it sends, and a second run changes nothing."""

import json
import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import to_json

import stream_risk as sr
from stream_risk import InputError
from stream_risk.files.checks.repeats import Repeats
from stream_risk.files.positions import whole_books
from stream_risk.files.positions.reader import read_position_files
from stream_risk.local import servers
from tests import samples
from tests.cluster import eventually

HEADER = "book,symbol,quantity,change,trade_id,time\n"


class Topic:
    """The positions topic, and the holdings that its documented rules give."""

    def __init__(self, folder):
        self.folder, self.items = folder, []

    def load(self, name, rows, overlap=None, again=False, most=None, replace=False):
        lines = (f"f,{row}" + "," * (4 - row.count(",")) for row in rows)
        (self.folder / name).write_text(HEADER + "\n".join(lines))
        files = read_position_files([self.folder / name])
        repeats = Repeats(whole_books.as_snapshots(files) if replace else files, 1000)
        for item in self.items:
            repeats.see(item)
        self.items += json.loads(to_json(repeats.unsent(overlap, again)[:most]))
        return self.held()

    def held(self):
        held, ids = Counter(), set()
        for item in self.items:
            if "holdings" in item:
                held = (held if item["part"] > 1 else Counter()) + Counter(item["holdings"])
            elif item.get("trade_id", object()) not in ids:
                ids.add(item.get("trade_id"))
                held[item["symbol"]] = item.get("quantity", held[item["symbol"]]) + item.get(
                    "change", 0
                )
        return held


@pytest.fixture
def topic(tmp_path):
    return Topic(tmp_path)


def test_twin_trades_count_twice_and_a_second_run_adds_none(topic):
    for name in ("mon.csv", "mon.csv", "a copy.csv"):
        assert topic.load(name, ["A,,5", "A,,5"]) == {"A": 10}
    assert topic.load("tue.csv", ["A,,5", "A,,5", "B,,1"]) == {"A": 20, "B": 1}
    assert topic.load("wed.csv", ["A,,5", "A,,5"], again=True)["A"] == 30
    assert topic.load("wed.csv", ["A,,5", "A,,5"])["A"] == 30


def test_a_quantity_is_set_again_only_after_another(topic):
    for _ in range(2):
        topic.load("held.csv", ["A,100"])
        assert topic.load("trades.csv", ["A,,20"]) == {"A": 120}
    assert topic.load("held.csv", ["A,7"]) == {"A": 7}
    assert topic.load("held.csv", ["A,100"]) == {"A": 100}
    topic.items.append({"book": "f", "symbol": "A", "quantity": 1})
    assert topic.load("held.csv", ["A,100"]) == {"A": 100}


@pytest.mark.parametrize(("overlap", "total"), [("skip", 7), ("send", 11)])
def test_a_file_that_may_have_grown_needs_an_answer(topic, overlap, total):
    topic.load("t.csv", ["A,,1"])
    with pytest.raises(InputError, match=r"t\.csv, line 2: .* --overlap skip"):
        topic.load("t.csv", ["A,,1", "A,,2"])
    for rows in (["A,,1", "A,,2"], ["A,,1", "A,,2", "A,,4"]):
        for _ in range(2):
            topic.load("t.csv", rows, overlap)
    assert topic.held() == {"A": total}


def test_trades_with_a_time_of_day_are_known_in_any_file(topic):
    first, second = "A,,1,,2024-03-04T15:00:01Z", "A,,1,,2024-03-04T15:00:02Z"
    topic.load("morning.csv", [first, first])
    assert topic.load("day.csv", [first, first, second]) == {"A": 3}


def test_an_edited_file_does_not_undo_its_own_trades(topic):
    topic.load("f.csv", ["A,100", "A,,20,T1", "B,1"])
    assert topic.load("f.csv", ["A,100", "A,,20,T1", "B,2"]) == {"A": 120, "B": 2}
    with pytest.raises(InputError, match="line 2: this quantity would undo the trade"):
        topic.load("f.csv", ["A,90", "A,,20,T1"])
    with pytest.raises(InputError, match="line 2: trade_id: T1 was sent before"):
        topic.load("f.csv", ["A,,21,T1"])


def test_replace_drops_what_the_file_lacks_and_a_second_run_keeps_later_trades(topic):
    topic.load("mon.csv", ["A,100", "B,5"])
    assert topic.load("tue.csv", ["A,60", "A,30"], replace=True) == {"A": 90}
    topic.load("trades.csv", ["B,,1"])
    assert topic.load("tue.csv", ["A,60", "A,30"], replace=True) == {"A": 90, "B": 1}
    assert topic.load("mon.csv", ["A,100", "B,5"]) == {"A": 100, "B": 5}
    assert topic.load("tue.csv", ["A,60", "A,30"], replace=True) == {"A": 90}
    with pytest.raises(InputError, match="line 2: --replace needs the holdings of f"):
        topic.load("trades.csv", ["B,,1"], replace=True)
    with pytest.raises(InputError, match="line 3: --replace sends f as it was at one time"):
        topic.load("f.csv", ["A,1", "B,1,,,2024-03-04T15:00Z"], replace=True)


def test_the_parts_of_one_run_of_replace_share_an_id(topic, monkeypatch):
    monkeypatch.setattr(whole_books, "_PART_CHARACTERS", 1)
    for options in ({"most": 1}, {}, {}, {"again": True}):
        topic.load("f.csv", ["A,1", "B,2"], replace=True, **options)
    assert [item["part"] for item in topic.items] == [1, 2, 1, 2]
    first, second, third, fourth = (item["snapshot_id"] for item in topic.items)
    assert first == second != third == fourth


@given(
    st.lists(st.sampled_from(["A,,1", "A,,-2", "B,,1", "A,10", "B,30"]), min_size=1, max_size=8),
    st.integers(0, 8),
)
def test_a_load_that_was_cut_short_is_finished_by_the_next(tmp_path_factory, rows, most):
    whole, cut = (Topic(tmp_path_factory.getbasetemp()) for _ in range(2))
    whole.load("f.csv", rows)
    cut.load("f.csv", rows, most=most)
    for _ in range(2):
        cut.load("f.csv", rows)
        assert cut.items == whole.items


@pytest.mark.parametrize(
    ("flag", "content", "message"),
    [
        ("--positions", HEADER + "f,A,,1,T,\nf,A,,2,T,\n", "line 3: trade_id: T already names"),
        ("--positions", HEADER + "f,A,1,,,2300-01-01T00:00Z\n", "line 2: time: .* future"),
        ("--ticks", "time,symbol,price\n2300-01-01T00:00Z,A,1\n", "line 2: time: .* future"),
        ("--limits", "id,book,limit\nL,f,-1\n", "line 2: limit"),
        (
            "--instruments",
            "symbol,type,curve,coupon,issue,maturity\nC,stock,,,,\n"
            "B,bond,C,0.05,2020-01-01,2030-01-01\n",
            "line 3: curve",
        ),
    ],
)
def test_a_fault_stops_the_load_before_the_broker_is_sought(run, write, flag, content, message):
    write("date,A\n2024-03-04,1\n", "p.csv")
    write(content)
    nobody = f"127.0.0.1:{servers.free_port()}"
    status, _, err = run("load", "--prices", "p.csv", flag, "f.csv", "--broker", nobody)
    assert (status, bool(re.search(f"f.csv, {message}", err))) == (2, True), err


def test_two_runs_through_a_broker_and_a_worker(cluster, run, write):
    frame = samples.prices("AB", days=60)
    write(frame.to_csv(), "p.csv")
    write(HEADER + "f,A,100,,,\nf,A,,5,,\nf,A,,5,,\n", "mon.csv")
    write(HEADER + "f,A,,5,,\nf,B,,1,,\n", "tue.csv")
    write("id,book,limit\nL,other,5\n", "l.csv")
    load = ["load", "--broker", cluster.broker, "--prefix", cluster.prefix, "--prices", "p.csv"]
    said = [run(*load, "--positions", name)[1] for name in ("mon.csv", "mon.csv", "tue.csv")]
    assert "3 positions were loaded before" in said[1]
    assert "2 positions were loaded" in run(*load, "--positions", "tue.csv", "--limits", "l.csv")[1]
    assert [limit["id"] for record in cluster.read("limits") for limit in record] == ["L"]
    cluster.start()
    cluster.settles_on(sr.risk(frame, {"f": {"A": 115, "B": 1}}))
    write(HEADER + "f,B,7,,,\n", "wed.csv")
    run(*load, "--positions", "wed.csv", "--replace")
    eventually(lambda: cluster.result("f")["value"] == pytest.approx(700))
    # A statement with a date is of that day's start, and a broker's list may take a trade back.
    day = f"{frame.index[-1] + frame.index.freq:%Y-%m-%d}"
    trades = f"book,symbol,side,qty,trade_id,time,status\ng,B,Buy,5,T1,{day}T15:00Z,Filled\n"
    write(trades, "trades.csv"), write(f"book,symbol,quantity,date\ng,B,10,{day}\n", "start.csv")
    for name in ("trades.csv", "start.csv"):
        assert run(*load, "--positions", name)[0] == 0
    eventually(lambda: (cluster.result("g") or {}).get("value") == pytest.approx(1500))
    write(trades.replace("Filled", "Cancelled"), "trades.csv")
    run(*load, "--positions", "trades.csv")
    eventually(lambda: cluster.result("g")["value"] == pytest.approx(1000))
    assert cluster.read("rejected") == []
