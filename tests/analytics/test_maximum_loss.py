"""Maximum loss, against a closed form and against a dense search with a plain Black-Scholes."""

import numpy as np
import pytest
from scipy import optimize, stats

import stream_risk as sr
from stream_risk.analytics.stress_report import StressTest
from stream_risk.cli.commands.questions import stress
from stream_risk.schema.outputs.reports import StressRequest
from tests import reference, samples
from tests.backtest.test_commands import run

FRAME = samples.prices("ABCDE", days=150)
DAYS, VOLATILITY = 14, 0.16


def option(underlying, right, strike):
    terms = {"symbol": f"{underlying} {right} {strike}", "type": "option", "right": right}
    terms |= {"underlying": underlying, "strike": strike, "expiry": "2024-03-19", "rate": 0}
    return terms | {"multiplier": 1, "volatility": VOLATILITY}


def worst(held, frame=FRAME, terms=(), settings=None, **region):
    options = [name.split() for name in held if " " in name]
    terms = [*terms, *(option(name, right, int(strike)) for name, right, strike in options)]
    found = sr.stress(frame, held, maximum_loss=region, instruments=terms, settings=settings)
    return found["portfolio"].maximum_loss


def value(held, prices, days):
    total = 0
    for name, quantity in held.items():
        symbol, *terms = name.split()
        price = prices[symbol]
        if terms:
            sign, strike = (1 if terms[0] == "call" else -1), int(terms[1])
            spread = VOLATILITY * (days / 365) ** 0.5
            d = np.log(price / strike) / spread + spread / 2
            paid = strike * stats.norm.cdf(sign * (d - spread))
            price = sign * (price * stats.norm.cdf(sign * d) - paid)
        total = total + quantity * price
    return total


def searched(held, radius, points=40_000):
    """The worst of many points in the ball and on it, polished by SciPy under the constraint."""
    symbols = sorted({name.split()[0] for name in held})
    returns = reference.log_returns(FRAME[symbols]).to_numpy()[::-1]
    weights = 0.94 ** np.arange(len(returns))
    root = np.linalg.cholesky(returns.T * weights @ returns / weights.sum())

    def pnl(z):
        moved = dict(zip(symbols, 100 * np.exp(root @ z), strict=True))
        return value(held, moved, DAYS - 1) - value(held, dict.fromkeys(symbols, 100.0), DAYS)

    rng = np.random.default_rng(0)
    z = rng.normal(size=(len(symbols), points))
    z *= radius * np.minimum(rng.uniform(0, 1.5, points), 1) / np.linalg.norm(z, axis=0)
    inside = {"type": "ineq", "fun": lambda z: radius**2 - z @ z}
    ends = (optimize.minimize(pnl, z[:, n], constraints=inside).x for n in np.argsort(pnl(z))[:3])
    return -min(pnl(end * min(1, radius / np.linalg.norm(end))) for end in ends)


@pytest.mark.parametrize(("model", "horizon"), [("ewma", 1), ("equal", 10), ("lm-arch", 5)])
def test_a_linear_book_loses_the_radius_times_its_deviation(model, horizon):
    held, terms = (
        {"A": 30, "B": -12, "C": 5},
        [{"symbol": s, "mapping": "difference"} for s in "ABC"],
    )
    found = worst(held, terms=terms, model=model, horizon=horizon, confidence=0.95)
    var = sr.risk(FRAME, held, instruments=terms, model=model, horizon=horizon, confidence=0.95)
    radius, quantile = stats.chi2(3).ppf(0.95) ** 0.5, stats.norm.ppf(0.95)
    if model == "lm-arch":
        radius, quantile = (1.8 * stats.f(3, 5).ppf(0.95)) ** 0.5, 0.6**0.5 * stats.t(5).ppf(0.95)
    assert (found.dimensions, found.radius, found.distance) == pytest.approx((3, radius, radius))
    assert found.loss == pytest.approx(var["portfolio"].measures[0].var * radius / quantile)
    assert sum(move.pnl for move in found.moves) == pytest.approx(-found.loss)


@pytest.mark.parametrize(
    "held",
    [
        {"A call 100": -100, "A put 100": -100, "A": 1.25},  # no delta
        {"A": -10, "A put 96": -300},  # the delta says up, and the loss is down
        {"A call 100": 100, "A put 100": 100},  # the worst is inside
        {"A call 99": -100, "A call 101": 200, "A call 103": -100, "B": 5},
        {f"{s} {right} 100": -100 for s in "ABC" for right in ("call", "put")} | {"B": -90},
    ],
    ids=["short straddle", "short puts", "long straddle", "butterfly", "three straddles"],
)
def test_the_worst_case_of_options_is_found(held):
    found = worst(held)
    assert found.loss == pytest.approx(searched(held, found.radius), rel=1e-5)
    assert found.distance <= found.radius * (1 + 1e-12)


def random_options(seed):
    rng = np.random.default_rng(seed)
    return {
        f"{rng.choice(list('ABCDE'))} {rng.choice(['call', 'put'])} {rng.integers(95, 106)}": size
        for size in rng.normal(0, 100, 14).tolist()
    }


@pytest.mark.parametrize("seed", range(4))
def test_no_dense_search_finds_a_greater_loss_in_a_random_book(seed):
    held = random_options(seed)
    assert worst(held, radius=4).loss == pytest.approx(searched(held, 4), rel=1e-4)


def test_the_scenario_replays_and_the_parts_add_up():
    frame = FRAME.assign(EURUSD=FRAME["D"] / 90, RATE=FRAME["E"] / 25)
    frame["BOND"] = 100 * (FRAME["C"] / 100) ** 0.2
    terms = [
        option("A", "put", 99),
        {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
        {"symbol": "B", "currency": "EUR", "splits": [{"date": "2024-06-03", "ratio": 4}]},
        {"symbol": "CRV", "type": "curve", "nodes": {"5Y": "RATE"}, "units": "percent"}
        | {"compounding": "annual", "quotes": "zero"},
        {"symbol": "BOND", "type": "bond", "curve": "CRV", "coupon": 0.04}
        | {"issue": "2020-03-06", "maturity": "2029-03-06"},
    ]
    held = {"f/x": {"A put 99": -50, "B": 9, "C": 7}, "f/y": {"BOND": 40, "C": -7}}
    reports = sr.stress(frame, held, maximum_loss=True, by=["book", "factor"], instruments=terms)
    found, pnl = reports["f"].maximum_loss, {b: r.stress[0].pnl for b, r in reports.items()}
    assert (found.confidence, found.dimensions, reports["f/x"].maximum_loss) == (0.99, 5, None)
    assert [pnl["f"], pnl["f/x"] + pnl["f/y"]] == pytest.approx([-found.loss] * 2)
    for parts in reports["f"].drilldowns["maximum loss"].values():
        assert sum(parts.values()) == pytest.approx(-found.loss)
    replayed = sr.stress(frame, held, [found.scenario.model_dump()], instruments=terms)
    assert found.time_decay > 0
    assert replayed["f"].stress[0].pnl == pytest.approx(-found.loss - found.time_decay)
    assert replayed["f/y"].stress[0].pnl == pytest.approx(pnl["f/y"])
    moves = {move.symbol: move for move in found.moves}
    assert moves["BOND"].implied and moves["C"].deviations < 0 == moves["C"].pnl


def test_other_symbols_and_their_order_change_nothing():
    held = {"A call 100": -100, "B put 99": -80, "A": 40}
    own = FRAME[["A", "B"]].drop(FRAME.index[[100, 140]])
    among = worst(held, FRAME[["E", "C"]].join(own[["B", "A"]]))
    assert among.loss == pytest.approx(worst(held, own).loss, rel=1e-9)


def test_a_worker_gives_the_offline_answer_though_the_market_moves_during_the_search():
    held, ticks = {"A call 100": -100, "A": 50, "B": 9}, [samples.tick("A", 101)]
    desk, terms = samples.Desk(FRAME), [option("A", "call", 100)]
    desk.send(*terms, *ticks), desk.hold(**held)
    test = StressTest(desk.engine, StressRequest(maximum_loss=True, by=["factor"]))
    desk.send(samples.tick("A", 99, "10:01"), samples.tick("NEW", 5, "10:01")), desk.hold(C=1)
    (live,) = test.reports()
    offline = sr.stress(FRAME, held, maximum_loss=True, by="factor", instruments=terms, ticks=ticks)
    assert live.stress[0].pnl == pytest.approx(offline["portfolio"].stress[0].pnl, rel=1e-9)
    parts = [r.drilldowns["maximum loss"]["factor"] for r in (live, offline["portfolio"])]
    assert parts[0] == pytest.approx(parts[1], rel=1e-4)


def test_what_cannot_be_moved_is_named_and_left_out():
    frame = FRAME.assign(NEW=FRAME["B"].tail(1))
    report = sr.stress(frame, {"A": 1, "NEW": 9, "NONE": 9}, maximum_loss=True)["portfolio"]
    assert (report.stress[0].pnl, report.stress[0].missing) == (None, ["NEW", "NONE"])
    assert report.maximum_loss.loss == pytest.approx(worst({"A": 1}).loss)
    assert {"no_history", "unpriced"} <= report.quality.keys()


@pytest.mark.parametrize("held", [{"USD": 5}, {"A": 0}, {"FLAT": 1}, {"A": 1, "TWIN": -1}])
def test_a_book_with_no_risk_loses_nothing(held):
    frame = FRAME.assign(FLAT=1.0, TWIN=FRAME["A"])
    found = worst(held, frame, [{"symbol": "USD", "type": "cash", "currency": "USD"}])
    assert (found.loss, found.moves, found.scenario) == (0, [], None)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({}, "give at least one, or ask for maximum_loss"),
        ({"maximum_loss": {"radius": 3, "confidence": 0.99}}, "not both"),
        ({"maximum_loss": {"radius": 0}}, "radius"),
        ({"maximum_loss": {"radius": float("nan")}}, "radius"),
        ({"maximum_loss": {"model": "historical"}}, "model"),
        ({"maximum_loss": {"level": 0.99}}, "level"),
        ({"maximum_loss": True}, "book: choose one"),
    ],
)
def test_a_bad_question_is_refused(asked, said):
    with pytest.raises(sr.InputError, match=said):
        sr.stress(FRAME, {"x": {"A": 1}, "y": {"B": 1}}, **asked)


def test_the_command_shows_the_loss_and_its_moves(tmp_path):
    FRAME.to_csv(tmp_path / "prices.csv", index_label="date")
    (tmp_path / "held.csv").write_text("book,symbol,quantity\nb,A,30\nb,B,-12\n")
    files = "--prices", tmp_path / "prices.csv", "--positions", tmp_path / "held.csv"
    shown = run(stress, *files, "--maximum-loss", "--radius", 4, "--horizon", 10).stdout
    found = worst({"A": 30, "B": -12}, radius=4, horizon=10)
    assert f"Maximum loss of b: {found.loss:,.2f}" in shown
    assert f"{found.moves[0].percent:+.2f}%" in shown
    with pytest.raises(sr.InputError, match="--radius is for --maximum-loss"):
        run(stress, *files, "--shock", "A=-1%", "--radius", 4)
