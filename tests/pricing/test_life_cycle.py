"""Terms are checked, and instruments tick, age, pay and expire."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.pricing.blocks import Priced
from tests import samples
from tests.pricing.desk import INSTRUMENTS, LEVELS, MARKET, PRICES, TERMS
from tests.samples import TODAY, Desk, tick

HISTORY = samples.prices(LEVELS) * pd.Series(LEVELS) / 100


@pytest.fixture
def desk():
    desk = Desk(HISTORY, min_history=0, stale_after=1e6, models="historical")
    desk.send(*INSTRUMENTS)
    return desk


def end_day(desk, day):
    return desk.send(*samples.closes(PRICES.set_axis([pd.Timestamp(day)])))


@pytest.mark.parametrize(
    ("symbol", "change", "message"),
    [
        ("BOND", {"curve": "GBP"}, "curve: GBP is not a declared curve"),
        ("BOND", {"currency": "EUR"}, "curve: USD is in USD, not EUR"),
        ("BOND", {"maturity": "2020-01-01"}, "maturity: 2020-01-01 is not after issue"),
        ("BOND", {"coupon": 5}, "coupon: write a rate as a fraction"),
        ("SWAP", {"reference_curve": "S"}, "reference_curve: S is not a declared curve"),
        ("CALL", {"volatility": -0.2}, "volatility: must be a positive fraction"),
        ("CALL", {"rate": 0.05}, "curve: give either it or rate"),
        ("PUT", {"volatility_units": None}, "volatility_units: goes with volatility_symbol"),
        ("FXCALL", {"foreign_curve": None}, "foreign_curve: give it or foreign_rate, for EUR"),
        ("FXCALL", {"curve": "EUR"}, "underlying: EURUSD is in USD, not EUR"),
        ("CALL", {"curve": "EUR"}, "underlying: S is in USD, not EUR"),
        ("SWAP", {"reference_curve": "EUR"}, "reference_curve: EUR is in EUR, not USD"),
        ("FLOOR", {"shift": 0}, "strike: Black's model needs it to be positive"),
        ("BONDPUT", {"underlying": "S"}, "underlying: S is not a declared bond"),
        ("SWAPTION", {"expiry": "2026-01-01"}, "expiry: 2026-01-01 is after the swap's start"),
    ],
)
def test_invalid_terms_name_the_field_and_the_reason(symbol, change, message):
    with pytest.raises(sr.InputError, match=f"item {len(MARKET)}: {message}"):
        sr.price(PRICES, instruments=[*MARKET, TERMS[symbol] | {"symbol": "X"} | change])


def test_a_curve_needs_its_units():
    with pytest.raises(sr.InputError, match="units: Field required"):
        sr.price(PRICES, instruments=[{k: v for k, v in MARKET[0].items() if k != "units"}])


def test_nodes_and_implied_volatilities_tick(desk):
    desk.hold(BOND=1, PUT=1)
    moved = desk.send(tick("USD10Y", 4.3), tick("VOL", 25.0))
    after = sr.price(PRICES.assign(USD10Y=4.3, VOL=25.0).set_axis([TODAY]), instruments=INSTRUMENTS)
    before = sr.price(PRICES, instruments=INSTRUMENTS)
    values = [sum(p[s].price + p[s].accrued for s in ("BOND", "PUT")) for p in (before, after)]
    assert (moved.value, moved.day_pnl) == pytest.approx((values[1], values[1] - values[0]))


def test_an_instrument_is_priced_once_for_all_books_and_only_when_its_inputs_move(
    desk, monkeypatch
):
    holdings = [{"book": f"b/{n}", "symbol": s, "quantity": 1} for n in range(9) for s in TERMS]
    desk.send(*holdings, tick("S", 101.0))
    priced, value = [], Priced.value
    monkeypatch.setattr(
        Priced, "value", lambda self, q: priced.extend(self.numbers) or value(self, q)
    )
    desk.send(tick("F", 79.0, "10:00:01"))
    symbols = desk.engine.market.universe.symbols
    assert [symbols[number] for number in priced] == ["FPUT"] * 3  # price, deltas and scenarios


def test_a_coupon_is_no_loss_and_a_bond_bought_at_its_clean_price_is_no_gain(desk):
    desk.send(TERMS["BOND"] | {"symbol": "X", "maturity": "2030-03-06"})
    cum = desk.hold(X=1).value
    paying = desk.send(tick("S", 101.0))
    assert 0 < paying.day_pnl < 0.02  # a day's interest
    clean = sr.price(
        HISTORY,
        instruments=[*MARKET, desk.engine.market.universe.terms("X")],
        ticks=[tick("S", 101.0)],
    )
    assert desk.trade("X", 1000, price=clean["X"].price).day_pnl == pytest.approx(paying.day_pnl)
    assert end_day(desk, TODAY).value / 1001 == pytest.approx(cum - 3.75 / 2, abs=0.02)


def test_an_option_is_worth_its_payoff_on_its_last_day_and_is_then_reported_as_expired(desk):
    desk.send(TERMS["CALL"] | {"symbol": "X", "strike": 100, "expiry": TODAY})
    desk.hold(X=1)
    assert desk.send(tick("S", 103.0)).value == pytest.approx(3)
    result = end_day(desk, TODAY)
    assert (result.value, result.measures[0].var, result.quality["expired"]) == (0, 0, ["X"])


def test_every_family_runs_to_its_end():
    for day in [*pd.date_range("2024-03-15", "2034-06-15", freq="91D"), pd.Timestamp("2025-01-17")]:
        prices = PRICES.set_axis([day - pd.offsets.BDay()])
        result = sr.risk(
            prices,
            dict.fromkeys(TERMS, 1),
            instruments=INSTRUMENTS,
            ticks=[tick("S", 101, day=day.date())],
        )
        assert "unpriced" not in result["portfolio"].quality
        assert (result["portfolio"].quality.get("expired") == sorted(TERMS)) == (
            day > pd.Timestamp("2033-09-01")
        )


def test_a_missing_fixing_or_node_is_estimated_and_a_missing_input_unprices():
    swap = TERMS["SWAP"] | {"symbol": "SWAP", "fixings": {}}
    found = sr.price(PRICES.drop(columns=["EUR5Y", "VOL"]), instruments=[*INSTRUMENTS, swap])
    assert [s for s in ("SWAP", "BUND", "BOND") if "estimated" in found[s].quality] == [
        "SWAP",
        "BUND",
    ]
    assert (found["PUT"].price, found["PUT"].quality) == (None, ["unpriced"])
    fixed = sr.price(PRICES, instruments=INSTRUMENTS)["SWAP"].price
    assert found["SWAP"].price == pytest.approx(fixed, abs=1e6 * 0.002 / 4)


def test_a_calibrated_volatility_holds_until_the_next_close_and_then_is_stale(desk):
    desk.send(TERMS["CALL"] | {"symbol": "X", "volatility": None})
    assert desk.hold(X=1).quality["unpriced"] == ["X"]
    price = sr.price(PRICES, instruments=INSTRUMENTS)["CALL"].price
    desk.send({"symbol": "X", "date": samples.LAST_CLOSE, "price": price}, tick("S", 103.0))
    assert desk.hold(CALL=-1).gross_exposure > 100
    assert desk.published["b"].value == pytest.approx(0, abs=1e-9)
    end_day(desk, TODAY)
    result = desk.send({"end_of_day": TODAY})
    assert (result.value, result.quality["stale"]) == (pytest.approx(0, abs=1e-9), ["X"])
    absurd = desk.send({"symbol": "X", "date": TODAY, "price": 500.0})
    assert (absurd.value, absurd.quality["suspect"]) == (pytest.approx(0, abs=1e-9), ["X"])


def test_an_option_with_an_issue_date_follows_a_split(desk):
    desk.send(TERMS["CALL"] | {"symbol": "X", "issue": "2024-01-02"}, tick("F", 78.0))
    before = desk.hold(X=1)
    after = desk.send({"symbol": "S", "splits": [{"date": TODAY, "ratio": 2}]})
    assert (after.value, after.day_pnl) == pytest.approx((before.value, before.day_pnl))


def test_a_bond_book_runs_through_negative_euro_rates():
    rates = pd.read_csv(samples.real_data("daily/ecb_aaa_spot_18tenors.csv"), index_col=0)
    terms = [MARKET[1] | {"nodes": {tenor: tenor for tenor in rates}}]
    terms += [
        {
            "symbol": "Z",
            "type": "bond",
            "curve": "EUR",
            "coupon": 0,
            "issue": "2010-01-04",
            "maturity": "2025-03-10",
        }
    ]
    settings = sr.RiskSettings(
        base_currency="EUR",
        models=["ewma", "lm-arch", "rm2006", "historical", "filtered", "monte-carlo"],
    )
    for day in ["2014-09-01", "2016-07-08", "2019-08-28", "2020-03-09", "2022-06-15"]:
        known = rates.loc[:day].tail(1100)
        result = sr.risk(known, {"Z": 1}, instruments=terms, settings=settings)["portfolio"]
        years = (pd.Timestamp("2025-03-10") - pd.Timestamp(day)).days / 365
        node = known[f"{min(round(years), 10)}Y"]
        assert result.value == pytest.approx(100 * np.exp(-node.iloc[-1] / 100 * years), rel=0.01)
        # Duration times the rate's recent daily deviation, within what separates the models.
        rough = result.value * years * 2.33 * np.sqrt(np.mean(node.diff().tail(30) ** 2)) / 100
        assert [0.4 < m.var / rough < 1.6 for m in result.measures] == [True] * 6
        assert result.quality == {}
    assert rates.loc["2020-03-09", "5Y"] < -0.9


def test_treasury_par_yields_price_their_own_bonds_at_par():
    yields = pd.read_csv(samples.real_data("daily/ust_par_curve_1990.csv"), index_col=0).loc[
        "2006":"2008-12-15"
    ]
    nodes = {name.replace(" Mo", "M").replace(" Yr", "Y"): name for name in yields}
    terms = [MARKET[0] | {"nodes": nodes, "quotes": "par", "compounding": "semiannual"}]
    for years in (2, 10, 30):
        terms += [{"symbol": str(years), "type": "bond", "curve": "USD", "issue": "2008-12-15"}]
        terms[-1] |= {
            "maturity": f"{2008 + years}-12-15",
            "coupon": yields[f"{years} Yr"].iloc[-1] / 100,
        }
    assert [p.price for p in sr.price(yields, instruments=terms).values()] == pytest.approx(
        [100] * 3, rel=1e-12
    )


@pytest.mark.parametrize("mapping", ["difference", "log"])
def test_an_oil_book_runs_through_april_2020(mapping):
    oil = pd.read_csv(samples.real_data("daily/eia_wti.csv"), index_col=0).set_axis(["CL"], axis=1)
    terms = [{"symbol": "CL", "type": "future", "multiplier": 1000, "mapping": mapping}]
    terms += [
        TERMS["FPUT"]
        | {
            "symbol": "P",
            "underlying": "CL",
            "curve": None,
            "rate": 0,
            "strike": 20,
            "multiplier": 1000,
            "expiry": "2020-06-17",
        }
    ]
    settings = sr.RiskSettings(
        models=["ewma", "rm2006", "historical", "hybrid", "filtered", "monte-carlo"]
    )
    var = {}
    for day in ["2020-04-17", "2020-04-20", "2020-04-21", "2020-04-30"]:
        results = sr.risk(
            oil.loc["2016":day],
            {"f/long": {"CL": 1}, "f/put": {"P": -1}},
            instruments=terms,
            settings=settings,
        )
        var[day] = results["f/long"].measure("ewma").var
        assert all(0 < m.var < 1e6 for result in results.values() for m in result.measures)
        if day == "2020-04-20":
            assert results["f/put"].value == pytest.approx(-1000 * (20 + 36.98))
    assert var["2020-04-20"] == pytest.approx(2.326 * 55_290 * 0.06**0.5, rel=0.03)
    assert var["2020-04-17"] < var["2020-04-30"] < var["2020-04-21"]


SPLIT = {"symbol": "S", "splits": [{"date": TODAY, "ratio": 4}]}


@pytest.mark.parametrize("issue", ["2024-01-02", None])
def test_a_split_is_no_loss_on_an_equity_future_and_undated_terms_are_in_doubt(desk, issue):
    desk.send(TERMS["FUTURE"] | {"symbol": "X", "issue": issue}, tick("F", 78.0))
    before, after = desk.hold(X=1), desk.send(SPLIT)
    share = 1 if issue else 1 / 4
    assert (after.day_pnl, after.net_exposure) == pytest.approx(
        (share * before.day_pnl, share * before.net_exposure)
    )
    assert ("estimated" in after.quality) == (issue is None)


def test_a_close_from_before_a_split_calibrates_no_undated_terms(desk):
    desk.send(
        TERMS["CALL"] | {"symbol": "X", "volatility": None},
        {"symbol": "X", "date": samples.LAST_CLOSE, "price": 9.0},
    )
    assert desk.hold(X=1).value == pytest.approx(9)
    assert desk.send(SPLIT, tick("S", 25.0)).quality["unpriced"] == ["X"]


def test_a_redeclared_input_in_another_currency_unprices_what_it_prices(desk):
    desk.hold(CALL=1, BONDPUT=1)
    result = desk.send({"symbol": "S", "currency": "EUR"}, TERMS["BUND"] | {"symbol": "ZERO"})
    assert result.quality["unpriced"] == ["BONDPUT", "CALL"]


def test_an_option_that_expired_on_a_saturday_is_settled_at_fridays_close(desk):
    desk.send(TERMS["CALL"] | {"symbol": "X", "strike": 100, "expiry": "2024-03-09"})
    desk.hold(X=1)
    end_day(desk, "2024-03-08")
    result = desk.send(tick("S", 104.0, day="2024-03-11"))
    assert (result.value, result.measures[0].var, result.quality["expired"]) == (1, 0, ["X"])


def test_the_flaws_of_a_curve_and_of_an_underlying_bond_reach_their_holders(desk):
    desk.send({"symbol": "ZERO", "date": "2024-02-01", "price": 66.0})
    assert desk.hold(BONDPUT=1).quality["stale"] == ["ZERO"]
    desk.engine.market.refuse_terms("USD")
    assert desk.send().quality["refused_terms"] == ["BONDPUT", "ZERO"]


def test_ticks_of_a_volatility_with_no_close_yet_rebuild_nothing(desk):
    desk.send(TERMS["PUT"] | {"symbol": "X", "volatility_symbol": "NEW"}, tick("NEW", 20.0))
    before, pricer = desk.hold(X=1), desk.engine.pricer()
    after = desk.send(tick("NEW", 21.0, "10:01"))
    assert desk.engine.pricer() is pricer
    assert (after.value > before.value, after.day_pnl, after.quality["no_history"]) == (
        True,
        0,
        ["NEW"],
    )


def test_an_option_with_no_delta_still_depends_on_its_curve():
    history = HISTORY.copy()
    history.loc[:"2024-02-01", history.columns.str.match(r"EUR\d")] = np.nan
    cap = TERMS["FLOOR"] | {
        "symbol": "X",
        "type": "cap",
        "strike": 0.001,
        "shift": 0,
        "maturity": "2025-06-17",
    }
    period = {"name": "s", "start": "2024-01-08", "end": "2024-01-15"}
    (found,) = sr.stress(history, {"X": -1}, [period], instruments=[*MARKET, cap])[
        "portfolio"
    ].stress
    assert (found.pnl, "EUR1Y" in found.missing) == (None, True)
