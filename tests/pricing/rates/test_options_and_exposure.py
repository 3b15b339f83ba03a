"""Normal volatilities, rates that a lognormal one cannot take, and exposures."""

import pytest
import QuantLib as ql

import stream_risk as sr
from tests.pricing import desk as plain
from tests.pricing.rates import peer
from tests.pricing.rates.peer import ACT360, ACT365, CURVE, date
from tests.samples import Desk, tick

TODAY, TARGET = "2024-05-14", ql.TARGET()
LEG = {"notional": 1e7, "start": "2025-05-16", "maturity": "2030-05-16", "calendar": "TARGET"}
LEG |= {"fixing_days": 2, "fixing_calendar": "TARGET"}
NORMAL = {"volatility": 0.0055, "volatility_model": "normal"}
SWAPTION = LEG | {"type": "swaption", "right": "payer", "expiry": "2025-05-14", "fixed_rate": 0.001}
VOLATILITY = ql.QuoteHandle(ql.SimpleQuote(0.0055))


def peers_swaption(terms, lower):
    curve = peer.curve(TODAY, lower)
    side = ql.Swap.Payer if terms["right"] == "payer" else ql.Swap.Receiver
    fixed = peer.schedule(terms, 6, TARGET), terms["fixed_rate"]
    floating = peer.schedule(terms, 3, TARGET), ql.Euribor3M(curve), 0.0, ACT360
    swap = ql.VanillaSwap(side, 1e7, *fixed, ql.Thirty360(ql.Thirty360.BondBasis), *floating)
    option = ql.Swaption(swap, ql.EuropeanExercise(date(terms["expiry"])))
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve, VOLATILITY))
    return option


def exposures(frame, terms):
    declared = [CURVE, *({"symbol": s, "curve": "C"} | own for s, own in terms.items())]
    results = sr.risk(frame, {f"all/{s}": {s: 1} for s in terms}, instruments=declared)
    return {symbol: results[f"all/{symbol}"].net_exposure for symbol in terms}


@pytest.mark.parametrize(("right", "strike"), [("payer", 0.001), ("receiver", -0.012)])
def test_a_normal_swaption_on_a_negative_forward_and_its_exposure(right, strike):
    terms = SWAPTION | NORMAL | {"right": right, "fixed_rate": strike}
    frame, option = peer.prices(TODAY, lower=0.05), peers_swaption(terms, 0.05)
    found = peer.priced(frame, terms)
    assert (found.price, found.quality) == (pytest.approx(option.NPV(), rel=1e-10), [])
    expected = -1e7 * option.delta() / option.annuity()
    assert exposures(frame, {"X": terms})["X"] == pytest.approx(expected)


@pytest.mark.parametrize("kind", [ql.Cap, ql.Floor])
def test_normal_caps_and_floors_with_a_fixing_lag(kind):
    terms = LEG | NORMAL | peer.FIXED_BY | {"type": kind.__name__.lower(), "strike": -0.005}
    terms |= {"start": "2023-11-16"}
    frame, curve = peer.prices(TODAY, TARGET, 0.05), peer.curve(TODAY, 0.05)
    index = peer.with_fixings(ql.Euribor3M(curve), frame)
    option = kind(ql.IborLeg([1e7], peer.schedule(terms, 3, TARGET), index), [-0.005])
    option.setPricingEngine(ql.BachelierCapFloorEngine(curve, VOLATILITY))
    found = peer.priced(frame, terms)
    assert (found.price, found.quality) == (pytest.approx(option.NPV(), rel=1e-10), [])


def test_a_normal_volatility_can_be_quoted_or_implied_by_the_options_close():
    frame, terms = peer.prices(TODAY, lower=0.05), SWAPTION | {"volatility_model": "normal"}
    price = peers_swaption(terms, 0.05).NPV()
    assert peer.priced(frame.assign(X=price), terms).parameter == pytest.approx(0.0055)
    quoted = terms | {"volatility_symbol": "V", "volatility_units": "percent"}
    assert peer.priced(frame.assign(V=0.55), quoted).price == pytest.approx(price)
    assert "outside_model" in peer.priced(frame.assign(V=55.0), quoted).quality


@pytest.mark.parametrize("terms", [SWAPTION, LEG | {"type": "cap", "strike": 0.001}])
def test_a_lognormal_option_is_flagged_while_its_forward_is_not_positive(terms):
    desk = Desk(peer.prices("2024-03-05", lower=0.035), stale_after=1e6, tick_band_floor=1.0)
    desk.send(CURVE, {"symbol": "X", "curve": "C", "volatility": 0.3} | terms)
    desk.hold(X=1)
    desk.send({"id": "var", "book": "b", "measure": "var", "model": "historical", "limit": 1e9})
    for clock, rate, flagged in [("10:00", -0.002, True), ("10:01", 0.012, False)]:
        result = desk.send(tick("5Y", rate, clock))
        assert result.quality.get("outside_model") == (["X"] if flagged else None)
        assert result.limits[0].state == ("unknown" if flagged else "ok")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": 0.55}, "volatility: write a normal one as a fraction"),
        ({"shift": 0.02}, "shift: has no meaning with a normal volatility"),
        ({"volatility_model": "lognormal", "fixed_rate": 0}, "fixed_rate: Black's model needs"),
    ],
)
def test_a_volatility_that_does_not_fit_its_model_is_refused(change, message):
    with pytest.raises(sr.InputError, match=message):
        peer.priced(peer.prices(TODAY, days=2), SWAPTION | NORMAL | change)


def test_paying_fixed_is_short_the_notional_and_so_is_a_cap_less_a_floor():
    option = LEG | {"strike": 0.04, "volatility": 0.3}
    found = exposures(
        peer.prices(TODAY),
        {kind: LEG | {"type": kind, "fixed_rate": 0.04} for kind in ("swap", "fra")}
        | {kind: option | {"type": kind} for kind in ("cap", "floor")}
        | {"old": LEG | {"type": "fra", "fixed_rate": 0.04, "start": "2024-01-02"}},
    )
    assert [found["swap"], found["fra"], found["cap"] - found["floor"]] == pytest.approx([-1e7] * 3)
    assert (-7e6 < found["cap"] < -4e6, found["old"]) == (True, 0)


def test_a_foreign_swaps_notional_is_converted():
    swap = {"symbol": "X", "type": "swap", "curve": "EUR", "fixed_rate": 0.0} | LEG
    result = sr.risk(plain.PRICES, {"X": -2}, instruments=[*plain.MARKET, swap])["portfolio"]
    assert (result.net_exposure, result.gross_exposure) == pytest.approx((2e7 * 1.09,) * 2)


def test_a_bond_options_exposure_is_its_delta_in_bonds():
    bond = {"type": "bond", "coupon": 0, "issue": "2020-01-02", "maturity": "2030-01-02"}
    put = {"type": "bond-option", "underlying": "B", "right": "put", "strike": 82, "face": 1e6}
    put |= {"expiry": "2025-01-02", "volatility": 0.08}
    curve = peer.curve(TODAY)
    price, discount = 100 * curve.discount(date("2030-01-02")), curve.discount(date("2025-01-02"))
    deviation = 0.08 * ACT365.yearFraction(date(TODAY), date("2025-01-02")) ** 0.5
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 82)
    delta = ql.BlackCalculator(payoff, price / discount, deviation, discount).delta(price)
    found = exposures(peer.prices(TODAY), {"B": bond, "X": put})
    assert found["X"] == pytest.approx(1e4 * delta * price)
