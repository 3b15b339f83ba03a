"""The desk screen in headless Chromium, on a real worker."""

import json
import re
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect

from tests.cluster import COMMAND, eventually
from tests.web.desk import hold, row


def test_a_trade_changes_the_figure_breaches_a_limit_is_acknowledged_and_clears(api, shared, page):
    hold(shared, "desk/one", 10_000)
    var = eventually(lambda: api.var("desk/one"))
    shared.send("limits", {"id": "one-var", "book": "desk/one", "limit": 2 * var})
    page.goto(api.url)
    line = row(page, "desk/one")
    expect(line).to_contain_text(re.compile(f"{var:,.0f}.*50.0%.*OK"))
    line.click()

    trade = {"book": "desk/one", "symbol": "A", "change": 20_000, "trade_id": "T1"}
    shared.send("positions", trade)
    expect(line).to_contain_text(re.compile(f"{3 * var:,.0f}.*150.0%.*BREACH"))
    expect(page.locator("#headline dd").first).to_have_text(f"{3 * var:,.0f}")
    expect(page).to_have_title(re.compile("breach"))
    heights = page.locator("#chart path.var").get_attribute("d").count("V")
    assert heights and page.locator("#chart path.limit").count() == 1

    alert = page.locator("#alert-rows tr", has_text="one-var").filter(has_text="BREACH")
    expect(alert.get_by_title(f"Trade: A {3 * var:,.0f}")).to_have_text("Trade: A")
    alert.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Name").fill("Risk desk")
    page.get_by_label("Comment").fill("Selling now")
    page.keyboard.press("Enter")
    expect(alert).to_contain_text("Risk desk: Selling now")
    assert "Selling now" in str(shared.read("acknowledgements"))
    expect(alert).to_have_class("open")

    shared.send("positions", trade | {"change": -20_000, "trade_id": "T2"})
    expect(line).to_contain_text(re.compile(f"{var:,.0f}.*50.0%.*OK"))
    expect(alert).to_have_class("closed")


def test_markup_in_a_name_shows_as_text(api, shared, page):
    name = "<img src=x onerror=\"document.title='run'\"><b>&amp;"
    hold(shared, name, 100)
    api.post("/limits", {"id": name, "book": name, "limit": 1})
    (status,) = eventually(lambda: [s for s in api.get("/alerts", book=name) if s["current"]])
    api.post("/acknowledgements", {"alert_id": status["alert"]["id"], "by": name, "comment": name})
    page.goto(api.url)
    page.get_by_label("Search books").fill("<IMG")
    page.keyboard.press("Enter")
    expect(page.locator("#tree .name")).to_have_text([name])
    expect(page.locator("#book-name")).to_have_text(name)
    expect(page.locator("#limits td").first).to_have_text(name)
    expect(page.locator("#alert-rows")).to_contain_text(f"{name}: {name}")
    expect(page.locator("#contributors")).to_contain_text("100%")
    assert page.locator("img, b").count() == 0


def test_one_book_shows_its_models_contributors_histogram_stress_and_what_if(api, page):
    limit = {"id": "tech", "book": "firm/tech", "measure": "gross_exposure", "limit": 200_000}
    api.post("/limits", limit)
    page.goto(f"{api.url}/#book=firm/tech")
    for measure in api.get("/books/firm/tech")["measures"]:
        expect(page.locator("#models")).to_contain_text(
            f"{measure['var']:,.0f}{measure['es']:,.0f}"
        )
    profile = api.get("/profile", book="firm/tech")
    for part in profile["contributors"]:
        expect(page.locator("#contributors")).to_contain_text(f"{part['amount']:,.0f}")
    bars = [count for count in profile["distribution"]["counts"] if count]
    expect(page.locator("#histogram rect")).to_have_count(len(bars))
    expect(page.locator("#stress")).to_contain_text("A falls-10,000")

    page.keyboard.press("w")
    page.keyboard.type("A")
    page.keyboard.press("Tab")
    page.keyboard.type("1,000")
    page.get_by_label("Symbol to hedge with").fill("C")
    page.keyboard.press("Enter")
    answer = page.locator("#answer")
    expect(answer).to_contain_text("Breaks a limit")
    expect(answer).to_contain_text("Largest size that fits: +599.99 A, bound by tech")
    expect(answer).to_contain_text(re.compile(r"Best hedge: -[\d,.]+ C"))
    page.get_by_label("Quantity").fill("1,5")
    expect(answer).to_be_hidden()
    page.keyboard.press("Enter")
    expect(answer).to_contain_text("Not checked: write the quantity as a number")

    page.get_by_role("button", name="Volatility").click()
    for forecast in api.get("/volatility/A")["forecasts"]:
        expect(page.locator("#volatilities tbody tr").first).to_contain_text(
            f"{forecast['live']:.2%}"
        )
    expect(page.locator("#volatilities thead")).to_contain_text(re.compile("EWMA.*LM-ARCH"))


def test_a_limit_that_cannot_be_judged_is_never_green(api, shared, page):
    shared.send("positions", {"book": "doubt/unpriced", "symbol": "NEW", "quantity": 1})
    books = "doubt/unpriced", "doubt/mistyped"
    api.post("/limits", [{"id": book, "book": book, "limit": 1e9} for book in books])
    page.goto(api.url)
    for book in books:
        expect(row(page, book)).to_contain_text("? Unknown")
    expect(row(page, "doubt/unpriced")).to_contain_text("! Part")
    row(page, "doubt").dblclick()
    expect(row(page, "doubt")).to_contain_text("? inside")


def test_a_backtest_shows_in_the_tree_and_for_the_book(api, page):
    with api.stream() as events:
        _, frame = next(events)
    test = {"model": "ewma", "confidence": 0.99, "days": 250, "exceedances": 7, "light": "yellow"}
    frame["books"] = [book | {"backtest": [test]} for book in frame["books"]]
    event = f"event: snapshot\ndata: {json.dumps(frame)}\n\n"
    page.route("**/stream", lambda route: route.fulfill(body=event))
    page.goto(f"{api.url}/#book=firm")
    expect(row(page, "firm")).to_contain_text("▲ 7/250")
    expect(page.locator("#backtest td")).to_have_text(["ewma 99%", "7", "250", "▲ yellow"])


@contextmanager
def another_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://localhost:{server.server_port}"
        server.shutdown()


def test_another_sites_page_cannot_read_post_or_frame(api, browser):
    attempts = """async (url) => {
        const body = JSON.stringify({id: "from-elsewhere", book: "firm", limit: 1});
        const json = {"Content-Type": "application/json"};
        const frame = Object.assign(document.createElement("iframe"), {src: url});
        await new Promise((done) => { frame.onload = done; document.body.append(frame); });
        const tried = await Promise.allSettled([
            fetch(`${url}/books`),
            fetch(`${url}/limits`, {method: "POST", body, headers: json}),
            fetch(`${url}/limits`, {method: "POST", body, headers: json, mode: "no-cors"}),
        ]);
        return tried.map((attempt) => attempt.status);
    }"""
    with another_site() as url, browser.new_context() as context:
        page = context.new_page()
        page.goto(url)
        assert page.evaluate(attempts, api.url) == ["rejected"] * 3
        assert page.frames[1].locator("#tree").count() == 0
    assert api.call("GET", "/limits/from-elsewhere").status == 404


def test_in_the_demo_the_2008_replay_breaches_a_limit_by_itself(page):
    command = [*COMMAND, "demo", "--speed", "120"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[-1] for line in demo.stdout if line.startswith("Desk screen"))
            threading.Thread(target=demo.stdout.read, daemon=True).start()
            page.goto(url)
            expect(page.locator("#notice")).to_contain_text("SIMULATED")
            page.get_by_role("button", name=re.compile("[●○] XNYS [●○] XTKS")).click()
            expect(page.locator("#markets tr").last).to_contain_text(re.compile("XTKS.*2008-"))
            breaches = page.locator("#alert-rows tr", has_text=re.compile("BREACH.*Market: "))
            expect(breaches.first).to_be_visible()
        finally:
            demo.terminate()
            demo.wait(60)
