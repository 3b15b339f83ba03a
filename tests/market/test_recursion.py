"""The recursive state equals the window, and is reached by stepping."""

import numpy as np
import pytest

from stream_risk.market.volatility import volatilities
from stream_risk.models.volatility import recursion
from tests import reference, samples
from tests.samples import MODELS, Desk


def forecasts(desk):
    market = desk.engine.market
    return {v.symbol: v for v in volatilities(market, np.arange(len(market.universe)))}


@pytest.mark.parametrize("window", [5, 40])
def test_recursion_equals_window_on_every_day(window):
    frame = samples.prices("ABC", days=120)
    frame.iloc[:50, 1] = np.nan  # a new listing
    frame.iloc[70:73, 2] = np.nan  # a holiday
    frame.iloc[20:, 2] *= 1e4  # a return that dwarfs the rest until it leaves the window
    desk = Desk(frame.iloc[:2], window=window, models=MODELS, horizons=(1, 65))
    for day in range(2, len(frame)):
        date = frame.index[day].date().isoformat()
        desk.send(*samples.closes(frame.iloc[[day]]), {"end_of_day": date})
        for symbol, record in forecasts(desk).items():
            returns = reference.log_returns(frame.iloc[: day + 1][[symbol]])
            assert bool(record.forecasts) == bool(returns[symbol].count())
            for f in record.forecasts:
                daily = reference.covariance(returns[[symbol]], f.model, f.horizon, window)[0, 0]
                assert f.close**2 == pytest.approx(daily * f.horizon, rel=1e-11)


def test_a_close_steps_and_a_correction_recomputes_only_its_symbol(monkeypatch):
    frame = samples.prices("ABCDEF", days=600)
    desk = Desk(frame.iloc[:-1])
    recomputed, window_sums = [], recursion.window_sums

    def counted(returns, decays):
        recomputed.append(len(returns))
        return window_sums(returns, decays)

    monkeypatch.setattr(recursion, "window_sums", counted)
    desk.send(*samples.closes(frame.iloc[-1:]))
    assert (str(desk.engine.market.close_date), recomputed) == (samples.LAST_CLOSE, [])
    desk.send({"symbol": "C", "date": "2024-02-01", "price": 99.0})
    assert recomputed == [1]


def test_live_volatility_joins_one_close_to_the_next():
    frame = samples.prices("AB")
    frame.iloc[:45, 1] = np.nan
    desk = Desk(frame, models=MODELS, horizons=(1, 10), window=30)
    before = desk.hold(A=10, B=-4)
    opening = desk.send(samples.tick("A", 100.0, "09:30"), samples.tick("B", 100.0, "09:30"))
    ending = desk.send(samples.tick("A", 103.0, "16:00"), samples.tick("B", 98.0, "16:00"))
    live = forecasts(desk)
    after = desk.send(*({"symbol": s, "date": samples.TODAY, "price": p} for s, p in CLOSES))
    assert str(after.close_date) == samples.TODAY
    for early, late in [(before, opening), (ending, after)]:
        assert [m.var for m in late.measures] == pytest.approx([m.var for m in early.measures])
    for symbol, record in forecasts(desk).items():
        expected = [forecast.live for forecast in live[symbol].forecasts]
        assert [forecast.close for forecast in record.forecasts] == pytest.approx(expected)


CLOSES = [("A", 103.0), ("B", 98.0)]


def test_live_volatility_can_be_turned_off():
    desk = Desk(samples.prices("A"), live_volatility=False)
    before = desk.hold(A=10).measure("ewma").var
    assert desk.send(samples.tick("A", 103.0)).measure("ewma").var == pytest.approx(1.03 * before)
    assert all(f.live == f.close for f in forecasts(desk)["A"].forecasts)
