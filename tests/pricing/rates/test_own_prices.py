"""The conventions hold for instruments that have prices of their own."""

import numpy as np
import pytest

import stream_risk as sr
from tests import samples
from tests.pricing.rates import peer
from tests.pricing.rates.peer import CURVE, FIXED_BY
from tests.samples import Desk, tick

HELD = {"symbol": "X", "curve": "C"}
NOTE = HELD | FIXED_BY | {"type": "floating-note", "issue": "2023-09-15", "maturity": "2027-09-15"}
NOTE |= {"overnight": True, "fixing_days": 2, "settlement_days": 1, "frequency": 4}
BOND = HELD | {"type": "bond", "coupon": 0.06, "issue": "2020-06-07", "maturity": "2030-06-07"}


@pytest.mark.parametrize("day", ["2024-04-09", "2024-05-13", "2024-05-14"])
def test_a_corrected_fixing_changes_the_accrued_interest_and_not_the_notes_own_price(day):
    frame = peer.prices("2024-05-14", days=40)
    frame["X"] = 99 + np.random.default_rng(0).normal(0, 0.02, 40)
    ticked = tick("X", 98.9, day="2024-05-15")
    desk = Desk(frame, stale_after=1e6, min_history=0)
    desk.send(CURVE, NOTE, ticked)
    before = desk.hold(X=1)
    frame.loc[day, "RATE"] += 1
    streamed = desk.send({"symbol": "RATE", "date": day, "price": frame.loc[day, "RATE"]})
    context = {"instruments": [CURVE, NOTE], "ticks": [ticked], "settings": desk.engine.settings}
    samples.assert_same(streamed, sr.risk(frame, {"b": {"X": 1}}, **context)["b"])
    assert sr.price(frame, **context)["X"].price == pytest.approx(98.9)
    # With its lookback, the note has not yet earned the newest fixing.
    assert streamed.value - before.value == pytest.approx((day < "2024-05-14") / 360, abs=5e-5)


def test_at_a_steady_clean_price_a_bond_earns_its_interest_through_its_ex_date():
    terms = BOND | {"ex_coupon_days": 7, "settlement_days": 1, "calendar": "UK"}
    frame = peer.prices("2024-06-12", days=40).assign(X=104.0)
    desk = Desk(frame[:"2024-05-28"], stale_after=1e6, min_history=0)
    desk.send(CURVE, terms)
    desk.hold(X=1)
    for day in frame["2024-05-29":].index:
        earned = desk.send(tick("X", 104.0, day=day.date())).day_pnl
        assert earned == pytest.approx((3 if day.weekday() == 4 else 1) * 3 / 183, abs=1e-6), day
        desk.send(*samples.closes(frame[day:day]))


@pytest.mark.parametrize("overnight", [False, True])
def test_a_cap_that_ages_past_a_fixing_has_no_false_loss(overnight):
    cap = HELD | FIXED_BY | {"type": "cap", "notional": 1e8, "strike": 0.02, "overnight": overnight}
    cap |= {"start": "2024-02-20", "maturity": "2025-02-20", "fixing_days": 2}
    cap |= {"volatility": 0.005, "volatility_model": "normal"}
    frame = peer.prices("2024-05-14").assign(RATE=lambda frame: 0 * frame["RATE"] + 5.25)
    result = sr.risk(frame, {"X": 1}, instruments=[CURVE, cap], model="historical", horizon=10)
    assert abs(result["portfolio"].measures[0].var) < 0.01 * result["portfolio"].value
