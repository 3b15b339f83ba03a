"""The live backtest, against `risk` as of the close before and plain arithmetic for the P&L."""

import pytest

import stream_risk as sr
from stream_risk.engine.backtest_log import BacktestLog
from stream_risk.engine.live_backtest import next_test
from stream_risk.schema.outputs.outcomes import Outcome
from tests import samples
from tests.samples import Desk

FRAME = samples.prices("AB", days=64)
FRAME.iloc[61:] *= 0.9


class Tested(Desk):
    __test__ = False

    def close(self, *rows):
        """Send days of closes, do the leader's work, and give the outcomes under `ewma`."""
        self.send(*samples.closes(FRAME.iloc[list(rows)]))
        found = []
        while job := next_test(self.engine):
            for item in job():
                self.engine.add_outcome(item)
                if isinstance(item, Outcome) and item.model == "ewma":
                    found.append((item.book, item.date, item.var, item.pnl))
        self.send()
        return found


def expected(row, **held):
    var = sr.risk(FRAME.iloc[:row], held)["portfolio"].measure("ewma").var
    pnl = sum(quantity * FRAME[symbol].diff().iloc[row] for symbol, quantity in held.items())
    return "b", FRAME.index[row].date(), pytest.approx(var, 1e-9), pytest.approx(pnl, 1e-9)


def test_each_close_tests_the_holdings_of_the_close_before():
    desk = Tested(FRAME.iloc[:60])
    desk.hold(A=100)
    assert desk.close() == []
    desk.trade("B", 50)
    assert desk.close(60) == [expected(60, A=100)]
    desk.send(samples.tick("A", 100, day=FRAME.index[61].date()))
    desk.hold(A=0, B=0)
    assert desk.close(61) == [expected(61, A=100, B=50)]
    assert desk.close(62) == []
    summary = desk.published["b"].backtest[0]
    assert (summary.model, summary.days, summary.exceedances) == ("ewma", 2, 1)


def test_days_that_passed_with_no_worker_are_tested_and_a_correction_tests_again():
    desk = Tested(FRAME.iloc[:60])
    desk.hold(A=100)
    assert desk.close(60, 61) == [expected(60, A=100), expected(61, A=100)]
    assert desk.published["b"].backtest[0].exceedances == 1
    desk.send({"symbol": "A", "date": FRAME.index[61].date(), "price": FRAME["A"].iloc[60]})
    assert [pnl for *_, pnl in desk.close()] == [0]
    assert (desk.published["b"].backtest[0].days, desk.published["b"].backtest[0].exceedances) == (
        2,
        0,
    )


def test_a_load_of_history_and_an_unpriced_holding_give_no_quiet_passes():
    desk = Tested()
    desk.hold(A=100)
    assert desk.close(*range(60)) == []
    assert desk.close(60) == [expected(60, A=100)]
    desk.hold(NEW=1)
    assert desk.close(61) == []


def test_an_evening_snapshot_is_what_the_book_held_and_a_transfer_counts_once():
    desk = Tested(FRAME.iloc[:60])
    desk.hold(A=100)
    desk.close(60)
    desk.hold(A=0, B=100)
    assert desk.close(61) == [expected(61, B=100)]
    desk.send(samples.tick("A", 100, day=FRAME.index[62].date()))
    desk.send({"book": "b/new", "symbol": "B", "quantity": 100})
    desk.hold(B=0)
    assert desk.close(62) == [expected(62, B=100), ("b/new", *expected(62, B=100)[1:])]


def test_a_day_with_no_close_is_not_a_pass_and_a_late_split_takes_back_an_exceedance():
    desk, day = Tested(FRAME.iloc[:60]), FRAME.index[60].date()
    desk.hold(A=100)
    desk.send({"symbol": "B", "date": day, "price": 100}, {"end_of_day": day})
    assert desk.close() == []
    desk.send({"symbol": "A", "date": day, "price": FRAME["A"].iloc[59] / 2})
    assert desk.close()[0][3] == pytest.approx(-50 * FRAME["A"].iloc[59])
    desk.send({"symbol": "A", "splits": [{"date": day, "ratio": 2}]})
    assert desk.close()[0][3] == 0
    assert desk.published["b"].backtest[0].exceedances == 0


def test_the_light_is_basels_over_the_last_250_days():
    log, days = BacktestLog(), samples.prices("A", days=260).index.date
    for number, day in enumerate(days):
        pnl = -2 if 5 <= number < 15 else -1
        log.add(Outcome(book="b", date=day, model="ewma", confidence=0.99, var=1, pnl=pnl))
        if number in (249, 255, 259):
            (summary,) = log.of("b")
            wanted = {249: (10, "red"), 255: (9, "yellow"), 259: (5, "yellow")}[number]
            assert (summary.days, summary.exceedances, summary.light) == (250, *wanted)
