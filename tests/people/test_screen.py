"""Signing in, approvals and sign-off in headless Chromium."""

import json
import re

from playwright.sync_api import expect

from tests.cluster import eventually
from tests.people.firm import OTHER, OWN, add_user, gross, users
from tests.web.desk import row


def sign_in(page, token, name):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")
    expect(page.locator("#user")).to_have_text(name)


def test_one_person_asks_in_the_editor_and_another_approves_and_signs_off(firm, page, tmp_path):
    firm["Ann"].post("/limits", gross("shown", OWN, 50_000))
    eventually(lambda: firm.breach("shown"))
    page.goto(f"{firm[None].url}/#book={OWN}")
    sign_in(page, firm.tokens["Ann"], "Ann")
    page.get_by_role("tab", name="Limits").click()
    page.get_by_label("Edit shown").click()
    editor = page.locator("#limit-editor")
    expect(editor.get_by_label("Signed by")).to_be_hidden()
    editor.get_by_label("Amount").fill("400,000")
    editor.get_by_label("Reason").fill("<b>New mandate")
    page.keyboard.press("Enter")
    expect(page.locator("#limit-outcome")).to_contain_text("until a second person approves")
    waiting = page.locator("#approvals li", has_text="shown on")
    expect(waiting).to_contain_text(re.compile("amount 50,000 → 400,000.*Ann.*<b>New mandate"))
    expect(waiting.get_by_role("button")).to_have_text(["Withdraw"])

    page.get_by_text("Sign out").click()
    sign_in(page, firm.tokens["Bob"], "Bob")
    expect(waiting.get_by_role("button")).to_have_text(["Approve", "Refuse"])
    page.screenshot(path=tmp_path / "waiting.png")
    waiting.get_by_text("Approve").click()
    page.locator("#confirm").get_by_role("button", name="Approve the change").click()
    expect(waiting).to_have_count(0)

    page.get_by_label("Open only").check()
    breach = page.locator("#alert-rows tr", has_text="shown")
    expect(breach).to_contain_text("BREACH, cleared")
    page.screenshot(path=tmp_path / "cleared.png")
    breach.get_by_text("Sign off").click()
    expect(page.locator("#acknowledge").get_by_label("Name")).to_be_hidden()
    page.keyboard.press("Enter")
    expect(breach).to_have_count(0)
    assert firm.trail("shown")[-1]["by"] == "Bob"

    firm.ask("Ann", "shown", limit=900_000)
    waiting.get_by_text("Refuse").click()
    page.locator("#confirm").get_by_role("button", name="Refuse the change").click()
    expect(waiting).to_have_count(0)
    assert firm["Ann"].get("/limits/shown")["definition"]["limit"] == 400_000


def test_a_trader_sees_one_desk_changes_nothing_and_is_cut_off_when_removed(firm, page, tmp_path):
    firm.ask("Ann", "own", limit=99_000)
    page.goto(f"{firm[None].url}/#book={OTHER}")
    sign_in(page, add_user(firm.path, "Tom", "viewer:firm/a"), "Tom")
    expect(page.locator("#book-name")).to_have_text("firm/a")
    row(page, OWN).click()
    page.locator("#legs").get_by_label("Symbol").fill("A")
    page.locator("#legs").get_by_label("Quantity").fill("9,000")
    page.keyboard.press("Enter")
    expect(page.locator("#advice")).to_contain_text("A limit on a parent book would break")
    expect(page.locator("#approvals")).to_contain_text("own on")
    expect(page.locator("#alerts button:not(.plain, #export)")).to_have_count(0)
    assert "zebra" not in page.content()
    page.screenshot(path=tmp_path / "trader.png")
    users(firm.path, "remove", "Tom")
    expect(page.locator("#sign-in")).to_contain_text("refused")


def test_a_trader_reads_only_the_desks_rejections_and_is_offered_no_change(firm, page):
    bad = {"symbol": "A", "change": "lots", "trade_id": "seen-by-few"}
    both = json.dumps([bad | {"book": OWN}, bad | {"book": OTHER}])[:-1].encode()
    firm.cluster.send("positions", bad | {"book": OTHER}, bad, both, bad | {"book": OWN})

    def books(who):
        return [one["book"] for one in firm[who].get("/rejected") if "by-few" in one["value"]]

    eventually(lambda: books("chief") == [OWN, None, None, OTHER])
    assert books("trader") == [OWN]
    page.goto(f"{firm[None].url}/#book={OWN}")
    sign_in(page, firm.tokens["trader"], "trader")
    page.get_by_role("button", name="Rejected", exact=True).click()
    page.get_by_role("tab", name="Limits").click()
    expect(page.locator("#rejections li", has_text="by-few")).to_have_count(1)
    expect(page.locator("#doubts")).to_contain_text("seen-by-few")
    expect(page.locator("#limit-list")).to_contain_text("own")
    changes = re.compile("^(Acknowledge|Add a limit|Edit|Delete)")
    expect(page.get_by_role("button", name=changes)).to_have_count(0)
    for book in (OWN, OTHER):
        names = {"book": book, "names": ["seen-by-few", "record"]}
        firm["chief"].post("/rejected/acknowledgements", names)
