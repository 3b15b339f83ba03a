"""A week of Tokyo, London, New York and a 24/7 symbol, on a real broker.

It runs from Friday 29 March 2024, a holiday in London and New York, to the next Friday. London's
clocks change on the Sunday, and it is shut on the Monday too. Times are UTC.
"""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

import stream_risk as sr
from tests import samples
from tests.cluster import eventually

START, STEP = datetime(2024, 3, 29, tzinfo=UTC), timedelta(minutes=10)
MARKETS = {"SONY": "XTKS", "BP": "XLON", "IBM": "XNYS", "BTC": "24/7"}
TERMS = [{"symbol": s, "type": "stock", "market": market} for s, market in MARKETS.items()]
# The published hours, in minutes from midnight, and the days of the month without them.
HOURS = {
    "SONY": [(0, 150), (210, 360)],
    "BP": [(420, 930)],
    "IBM": [(810, 1200)],
    "BTC": [(0, 1440)],
}
SHUT = {"SONY": {30, 31}, "BP": {29, 30, 31, 1}, "IBM": {29, 30, 31}, "BTC": set()}
CLOSES = {"SONY": 360, "BP": 930, "IBM": 1200, "BTC": 1200}
# Each feed dies for an hour. Bitcoin's does so on the Saturday.
DEATHS = {"BTC": "03-30T09:00", "SONY": "04-02T00:30", "BP": "04-03T10:00", "IBM": "04-04T15:00"}
BOOKS = {f"firm/{symbol}": {symbol: 10} for symbol in MARKETS}
SETTINGS = {"models": ("ewma", "historical"), "horizons": ("1", "10")}


def week():
    """For each ten minutes: the time, the ticks, the closes, and the feeds that are overdue."""
    rng, price = np.random.default_rng(13), dict.fromkeys(MARKETS, 100.0)
    died = {s: datetime.fromisoformat(f"2024-{time}Z") for s, time in DEATHS.items()}
    for step in range(7 * 144 + 126):
        now = START + step * STEP
        minute, ticks, closes = now.hour * 60 + now.minute, [], []
        for symbol in MARKETS:
            if now.day in SHUT[symbol]:
                continue
            alive = not timedelta(0) < now - died[symbol] < 6 * STEP
            if alive and any(opens <= minute < shuts for opens, shuts in HOURS[symbol]):
                price[symbol] *= np.exp(0.001 * rng.normal())
                ticks.append({"symbol": symbol, "price": price[symbol], "time": now.isoformat()})
            if minute == CLOSES[symbol] and now.weekday() < 5:
                closes.append({"symbol": symbol, "date": f"{now:%F}", "price": price[symbol]})
        # Another 24/7 symbol keeps the clock going while Bitcoin's feed is dead.
        ticks.append({"symbol": "ETH", "price": 50.0, "time": now.isoformat()})
        yield now, ticks, closes, {s for s in MARKETS if STEP < now - died[s] < 6 * STEP}


def test_a_week_has_no_false_alert_catches_each_dead_feed_and_equals_batch(cluster):
    worker = cluster.start(**SETTINGS, data_alert_delay=0, publish_interval=0).wait_until_ready()
    history = samples.closes(samples.prices(MARKETS, days=300, end="2024-03-28"))
    cluster.send("instruments", TERMS)
    cluster.send("closes", history)
    cluster.send("positions", [{"book": f"firm/{s}", "symbol": s, "quantity": 10} for s in MARKETS])
    eventually(lambda: cluster.result("firm")["close_date"] == "2024-03-28")
    all_ticks, waiting, friday, limited = [], [], None, False

    for now, ticks, closes, overdue in week():
        waiting += ticks
        # A look at each hour, each close and each overdue feed. One record is applied whole.
        if not (closes or overdue or (now.minute == 0 and now.hour % 2 == 0)):
            continue
        cluster.send("ticks", waiting)
        all_ticks, waiting = all_ticks + waiting, []

        def caught_up(now=now):
            results = [cluster.result(book) for book in BOOKS]
            assert {datetime.fromisoformat(result["as_of"]) for result in results} == {now}
            return dict(zip(MARKETS, results, strict=True))

        results = eventually(caught_up)
        assert {s for s, result in results.items() if result["quality"]} == overdue, now
        if not limited:
            limited = True
            cluster.send("limits", [{"id": s, "book": f"firm/{s}", "limit": 1e6} for s in MARKETS])
        if friday and now.day in (30, 31):
            assert abs(results["BTC"]["day_pnl"] - (results["BTC"]["value"] - 10 * friday)) < 1e-9
        if closes:
            # As `load` would send them, so that an early market's comes with `end_of_day`.
            cluster.send("closes", [*closes, {"end_of_day": f"{now:%F}"}])
            history += closes
            friday = friday or next((c["price"] for c in closes if c["symbol"] == "BTC"), None)
            prices = pd.DataFrame(history).pivot(index="date", columns="symbol", values="price")
            settings = sr.RiskSettings(**SETTINGS)
            expected = sr.risk(prices, BOOKS, instruments=TERMS, ticks=all_ticks, settings=settings)
            assert (expected["firm"].close_date == now.date()) == (now.hour == 20)
            cluster.settles_on(expected)

    alerts = [(a["limit_id"], a["state"], a["problems"]) for a in cluster.read("alerts")]
    pairs = (((s, "unknown", {"stale": [s]}), (s, "ok", {})) for s in DEATHS)
    assert alerts == [alert for pair in pairs for alert in pair]
    assert '{"market":"XTKS","open":false,"until":"2024-04-08T00:00:00Z"}' in worker.get("/status")
