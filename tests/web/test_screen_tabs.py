"""Positions, drill-downs, stress tests, limits and rejected records in headless Chromium."""

import csv
import io
import re

import pytest
from playwright.sync_api import expect

import stream_risk as sr
from tests.cluster import eventually
from tests.web.desk import FRAME, HELD, hold

FORMULA = '=HYPERLINK("x");@SUM(1)'
SECTORS = {"A": "Tech", "B": "Tech", "C": FORMULA}


@pytest.fixture(scope="module", autouse=True)
def _labelled(api, shared):
    shared.send("instruments", [{"symbol": s, "labels": {"S+P": SECTORS[s]}} for s in SECTORS])
    eventually(lambda: all(p["labels"] for p in api.get("/positions", book="firm")["positions"]))


def opened(page, api, book, key):
    page.goto(f"{api.url}/#book={book}")
    expect(page.locator("#headline dd").first).to_have_text(re.compile(r"\d"))
    page.keyboard.press(key)


def names(page, grid):
    return page.locator(f"#{grid} .rows .name")


def exported(page, what):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Export {what} as CSV").click()
    return list(csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig"))))


def test_positions_are_totalled_sorted_searched_and_exported_with_no_formula(api, page):
    opened(page, api, "firm", "p")
    expect(names(page, "holdings")).to_have_text(["C", "A", "B"])
    expect(page.locator("#holdings .foot")).to_contain_text(f"260,0000{api.var('firm'):,.0f}")
    page.locator("#holdings").press("End")
    expect(page.locator("#position-detail")).to_contain_text(re.compile("^B: -400 at 100.*=Tech"))
    page.get_by_role("button", name="Symbol").press("Enter")
    expect(names(page, "holdings")).to_have_text(["A", "B", "C"])

    rows = exported(page, "positions")
    assert [float(row["quantity"]) for row in rows] == [1000, -400, 2000]
    assert rows[2]["label:S+P"] == "'=HYPERLINK(\"x\");'@SUM(1)"
    firm = next(row for row in exported(page, "books") if row["book"] == "firm")
    assert float(firm["var"]) == pytest.approx(sum(float(row["component_var"]) for row in rows))

    page.locator("#holdings").press("/")
    page.keyboard.type("tech")
    expect(names(page, "holdings")).to_have_text(["A", "B"])
    expect(page.locator("#holdings .foot")).to_contain_text("60,000")
    page.route("**/positions?*", lambda route: route.fulfill(status=503, json={"error": "busy"}))
    expect(page.locator("#positions-note")).to_have_text("✕ Not current: busy")
    expect(page.locator("#holdings")).to_have_class(re.compile("old"))


def test_only_the_rows_in_view_of_ten_thousand_are_on_the_page(api, page):
    """The rows are made up, since as many symbols would slow the worker that all tests share."""
    answer = api.get("/positions", book="firm")
    first = answer["positions"][0]
    answer["positions"] = [first | {"symbol": f"S{n}", "component_var": n} for n in range(10_000)]
    page.route("**/positions?*", lambda route: route.fulfill(json=answer))
    opened(page, api, "firm", "p")
    expect(names(page, "holdings").first).to_have_text("S9999")
    page.keyboard.press("End")
    expect(page.locator('#holdings [aria-selected="true"] .name')).to_have_text("S0")
    expect(page.locator('#holdings [aria-selected="true"]')).to_be_in_viewport()
    assert names(page, "holdings").count() < 60
    page.get_by_label("Search positions").fill("s123")
    expect(page.locator("#positions-note")).to_contain_text("11 of 10,000 positions")
    assert len(exported(page, "positions")) == 11


def test_a_drill_down_by_a_label_leads_to_its_positions(api, page):
    opened(page, api, "firm", "d")
    expect(names(page, "parts")).to_have_text(["firm/energy", "firm/tech"])
    page.locator("#drilldown [name=first]").select_option(label="S+P")
    expect(names(page, "parts")).to_have_text([FORMULA, "Tech"])
    expect(page.locator("#parts .rows .line").last).to_contain_text(f"{api.var('firm/tech'):,.0f}")
    assert exported(page, "the drill-down")[0]["part"].startswith("'=")
    assert "no label" in api.refusal("POST", "/explain", {"book": "firm", "by": ["label:S+bok"]})[1]
    page.locator("#parts").press("End")
    page.keyboard.press("Enter")
    expect(names(page, "holdings")).to_have_text(["A", "B"])


def test_a_stress_test_takes_shocks_or_a_period(api, page):
    opened(page, api, "firm", "s")
    verdict, run = (
        page.locator("#stress-verdict"),
        page.get_by_role("button", name="Run", exact=True),
    )
    page.get_by_label("Symbol to shock").fill("A")
    page.get_by_label("Size of the move").fill("-10")
    page.get_by_role("button", name="Add a shock").press("Enter")
    for text in ("C", "105", "new"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    run.click()
    expect(verdict).to_have_text("P&L 0")
    parts = ["firm/tech-10,000", "firm/energy+10,000"]
    expect(page.locator("#stress-parts .rows .line")).to_have_text(parts)
    assert float(exported(page, "the stress test")[0]["pnl"]) == pytest.approx(-10_000)

    page.get_by_label("Symbol to shock").last.fill("NOPE")
    expect(verdict).to_be_hidden()
    run.click()
    expect(verdict).to_contain_text(re.compile("Not run: .*NOPE"))

    page.get_by_label("A past period").check()
    page.get_by_label("From the close of").fill("2024-01-02")
    page.get_by_label("to that of").fill("2024-02-01")
    run.click()
    pnl = (FRAME.loc["2024-02-01"] / FRAME.loc["2024-01-02"] - 1) @ [100_000, -40_000, 200_000]
    expect(verdict).to_have_text(f"P&L {pnl:+,.0f}")


def test_a_maximum_loss_is_found_with_its_moves(api, page):
    opened(page, api, "firm/tech", "s")
    verdict, run = (
        page.locator("#stress-verdict"),
        page.get_by_role("button", name="Run", exact=True),
    )
    page.get_by_label("Maximum loss").check()
    for label, region in (("99% of outcomes", {}), ("4 σ", {"radius": 4, "horizon": 10})):
        page.get_by_label("Among").select_option(label=label)
        page.get_by_label("Days", exact=True).fill(str(region.get("horizon", 1)))
        run.click()
        found = sr.stress(FRAME, HELD, book="firm/tech", maximum_loss=region)["firm/tech"]
        worst = found.maximum_loss
        expect(verdict).to_contain_text(f"Maximum loss {worst.loss:,.0f}, at a distance of")
        first = page.locator("#stress-moves tbody tr").first
        expect(first).to_contain_text(re.compile(f"^A.*{worst.moves[0].percent:.2f}%"))
    levels = [float(row["level"]) for row in exported(page, "the moves")]
    assert levels == pytest.approx([move.level for move in worst.moves], rel=1e-6)

    page.get_by_label("Days", exact=True).fill("0")
    run.click()
    expect(verdict).to_contain_text(re.compile("Not run: .*horizon"))
    expect(page.locator("#stress-moves tr")).to_have_count(0)


def test_a_limit_is_added_changed_in_only_what_was_edited_and_deleted(api, shared, page):
    hold(shared, "edited/one", 1000)
    opened(page, api, "edited", "l")
    editor, path = page.locator("#limit-editor"), "/limits/gross/1"

    def add(amount):
        page.get_by_role("button", name="Add a limit").press("Enter")
        expect(editor).to_be_visible()
        page.keyboard.type("gross/1")
        editor.get_by_label("Measure").select_option("gross_exposure")
        editor.get_by_label("Signed by").fill("Ann")
        editor.get_by_label("Amount").fill(amount)
        page.keyboard.press("Enter")

    add("1,5")
    expect(editor).to_contain_text("Not saved: write the limit as a number")
    page.keyboard.press("Escape")
    add("200,000")
    expect(page.locator("#limit-list")).to_contain_text("gross/1Gross exposure200,00050.0%✓ OK")
    add("1")
    expect(editor).to_contain_text("there is a limit gross/1 already")
    page.keyboard.press("Escape")

    page.get_by_role("button", name="Edit gross/1").press("Enter")
    expect(editor).to_be_visible()
    api.call("PATCH", path, {"warning": 0.6})
    page.keyboard.type("90000")
    page.keyboard.press("Enter")
    expect(page.locator("#limit-list")).to_contain_text("90,000111.1%■ BREACH")
    kept = {"measure": "gross_exposure", "warning": 0.6, "by": "Ann"}
    assert kept.items() <= api.get(path)["definition"].items()
    assert exported(page, "limits")[0]["state"] == "breach"

    page.get_by_role("button", name="Delete gross/1").click()
    page.locator("#confirm").get_by_label("Reason").fill("Not needed & gone")
    page.keyboard.press("Enter")
    expect(page.locator("#limit-outcome")).to_have_text("✓ gross/1 is deleted.")
    assert api.call("GET", path).status == 404
    assert "Not needed & gone" in str(shared.read("limits"))


def test_a_rejected_record_shows_as_text_and_its_doubt_is_acknowledged(api, shared, page):
    hold(shared, "doubted", 5)
    record = {"book": "doubted", "symbol": "A", "change": "<img src=x>", "trade_id": "T9"}
    shared.send("positions", record)
    opened(page, api, "doubted", "r")
    page.get_by_label("Selected book only").check()
    entry = re.compile(r"^change: .*\.positions, partition 0, offset \d+.*<img src=x>")
    expect(page.locator("#rejections li")).to_have_text([entry])
    assert page.locator("img").count() == 0
    assert "<img src=x>" in exported(page, "rejected records")[0]["value"]

    doubt = page.locator("#doubts li", has_text="doubted may hold the wrong amounts: T9")
    doubt.get_by_role("button").click()
    page.get_by_role("button", name="Acknowledge rejected records").click()
    expect(doubt).to_be_hidden()
    assert "rejected" not in api.get("/books/doubted")["quality"]


def test_on_a_phone_nothing_makes_the_page_scroll_sideways(api, shared, page):
    book = "phone/" + "long" * 40
    hold(shared, book, 1e9)
    api.post("/limits", {"id": "wide" * 30, "book": book, "limit": 1e9})
    shared.send("positions", {"book": book, "symbol": "A", "change": "x" * 500})
    page.set_viewport_size({"width": 390, "height": 844})
    opened(page, api, book, "o")
    excess = """() => [document.documentElement, ...document.querySelectorAll("#book, dialog")]
        .map((node) => node.scrollWidth - node.clientWidth)"""
    shown = {"o": "#contributors td", "p": "#holdings .name", "d": "#parts .name", "s": "#shocks"}
    shown |= {"v": "#volatilities td", "r": "#rejections li", "b": "#tree", "l": "#limit-list td"}
    for key, part in shown.items():
        page.keyboard.press(key)
        expect(page.locator(part).first).to_be_visible()
        assert max(page.evaluate(excess)) == 0, key
    page.get_by_role("button", name="Edit wide").click()
    expect(page.get_by_role("button", name="Save")).to_be_visible()
    assert max(page.evaluate(excess)) == 0


def test_on_a_phone_a_long_path_leaves_room_for_its_limits_id(api, shared, page):
    book = "narrow/" + "long" * 20
    hold(shared, book, 1)
    api.post("/limits", {"id": "narrow", "book": book, "limit": 1e9})
    page.set_viewport_size({"width": 390, "height": 844})
    opened(page, api, "narrow", "l")
    name = page.locator("#limit-list td.name")
    expect(name).to_have_text("narrow")
    assert name.evaluate("(cell) => cell.clientWidth >= Math.max(cell.scrollWidth, 50)")
