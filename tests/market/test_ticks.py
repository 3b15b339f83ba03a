"""The rules for ticks."""

import pandas as pd
import pytest

from stream_risk import RiskSettings
from stream_risk.market.hours.session import Session
from tests import samples
from tests.samples import Desk, tick


@pytest.fixture
def desk():
    desk = Desk(samples.prices("AB"), min_history=0)
    desk.hold(A=1)
    return desk


@pytest.mark.parametrize("together", [True, False], ids=["one batch", "one by one"])
@pytest.mark.parametrize(
    ("prints", "mark", "suspect"),
    [
        ([101], 101, False),
        ([101, 1010], 101, True),
        ([101, 1010, 102], 102, False),
        ([1010, 101, 1010], 101, True),
        ([1010, 10], 100, True),
        ([75, 74], 74, False),
        ([75, 50], 75, True),
        ([1, 75], 75, False),
        ([75] * 12 + [100], 75, True),
    ],
)
def test_a_lone_bad_print_is_held_and_a_crash_gets_through(desk, together, prints, mark, suspect):
    ticks = [tick("A", price, f"10:00:{second:02}") for second, price in enumerate(prints)]
    for batch in [ticks] if together else [[one] for one in ticks]:
        result = desk.send(*batch)
    assert (result.value, "suspect" in result.quality) == (mark, suspect)


def test_a_resent_bad_print_does_not_confirm_itself(desk):
    assert desk.send(tick("A", 1010), tick("A", 1010)).value == 100


def test_old_ticks_are_ignored(desk):
    assert desk.send(tick("A", 101, "15:59", samples.LAST_CLOSE)).value == 100
    assert desk.send(tick("A", 102), tick("A", 50, "09:58"), tick("A", 50, "09:59")).value == 102


def test_the_later_of_two_equal_time_stamps_wins(desk):
    assert desk.send(tick("A", 101), tick("A", 102)).value == 102


def test_a_quote_marks_at_its_middle(desk):
    assert (
        desk.send({"symbol": "A", "bid": 101, "ask": 102, "time": samples.at("10:00")}).value
        == 101.5
    )


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (tick("A", 101, day="2030-01-02"), "in the future"),
        ({"symbol": "A", "price": 101, "time": "1066-10-14T09:00Z"}, "before 1800"),
        (tick("A", 0), "not positive"),
        ({"symbol": "A", "price": 101, "time": "143000"}, "with an offset"),
        ({"symbol": "A", "bid": -1, "ask": 101, "time": samples.at("10:00")}, "one side"),
        ({"symbol": "A", "bid": 0, "ask": 101, "time": samples.at("10:00")}, "one side"),
        ({"symbol": "A", "bid": 99, "time": samples.at("10:00")}, "both a bid and an ask"),
    ],
)
def test_an_impossible_tick_is_refused_and_changes_nothing(desk, record, reason):
    before = desk.published["b"]
    with pytest.raises(ValueError, match=reason):
        desk.send(record)
    assert desk.send() == before


@pytest.mark.parametrize("mapping", ["log", "difference"])
def test_a_future_can_fall_through_zero(desk, mapping):
    calm = desk.send({"symbol": "A", "type": "future", "multiplier": 1, "mapping": mapping})
    result = desk.send(tick("A", -30.0), tick("A", -31.0, "10:01"))
    assert result.day_pnl == pytest.approx(-131)
    # Today's fall of 131 has the EWMA's newest weight.
    assert result.measure("ewma").var == pytest.approx(2.326 * 131 * 0.0616**0.5, rel=0.01)
    assert (calm.quality, "remapped" in result.quality) == ({}, mapping == "log")


def test_a_symbol_goes_stale_while_others_tick_and_then_recovers(desk):
    assert desk.send(tick("A", 101, "10:00"), tick("B", 100, "10:15")).quality == {}
    assert desk.send(tick("B", 100, "10:16")).quality == {"stale": ["A"]}
    assert desk.send(tick("A", 101, "10:16")).quality == {}


def test_a_live_feed_that_is_dead_at_the_open_or_late_is_stale_by_the_wall_clock(desk):
    def quality(clock, *ticks):
        desk.engine.market.wall_time = pd.Timestamp(samples.at(clock)).timestamp()
        return desk.send(*ticks).quality

    assert (quality("09:44"), quality("09:46")) == ({}, {"stale": ["A"]})
    assert quality("10:20", tick("A", 101, "10:00")) == {"stale": ["A"]}
    assert quality("10:20", tick("A", 101, "10:19")) == {}


def test_a_silent_feed_ages_marks_only_while_the_market_is_open(desk):
    market = desk.engine.market
    market.silence = market.clock, 17.5 * 3600  # from the close to the next open
    assert desk.send().quality == {}
    market.silence = market.clock, 17.5 * 3600 + 16 * 60
    assert desk.send().quality == {"stale": ["A"]}
    assert desk.send(tick("A", 100)).quality == {}


@pytest.mark.parametrize(
    ("opens", "closes", "moment", "elapsed"),
    [
        ("09:30", "16:00", "2024-03-08T17:45Z", 0.5),
        ("09:30", "16:00", "2024-03-11T16:45Z", 0.5),  # the clocks have changed
        ("09:30", "16:00", "2024-03-09T17:45Z", 0.0),  # a Saturday
        ("18:00", "17:00", "2024-03-04T10:30Z", 0.5),  # opened on Sunday evening
    ],
)
def test_fraction_of_the_session(opens, closes, moment, elapsed):
    session = Session(RiskSettings(session_open=opens, session_close=closes))
    assert session.elapsed(pd.Timestamp(moment).timestamp(), 0) == elapsed
