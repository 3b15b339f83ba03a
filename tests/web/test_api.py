"""The routes of one worker. `Api` checks each answer against the OpenAPI description."""

import csv
import io
from urllib.parse import quote

import pytest
from openapi_spec_validator import validate

import stream_risk as sr
from tests.cluster import eventually
from tests.web.desk import FRAME, HELD


def test_the_description_is_valid_openapi(api):
    validate(api.get("/openapi.json"))


def test_the_description_lets_maximum_loss_be_a_switch(api):
    request = api.get("/openapi.json")["components"]["schemas"]["StressRequest"]
    assert {"type": "boolean"} in request["properties"]["maximum_loss"]["anyOf"]


def test_books_are_the_published_results(api, shared):
    tree = api.get("/books", book="firm")
    assert [result["book"] for result in tree] == ["firm", "firm/energy", "firm/tech"]
    eventually(lambda: api.get("/books/firm/tech") == shared.result("firm/tech"))
    assert api.get("/books/firm%2Ftech")["book"] == "firm/tech"
    assert api.get("/status")["problems"] == {}
    assert (api.get("/ready"), api.get("/live")) == ({"ready": True}, {"alive": True})


@pytest.mark.parametrize("model", ["ewma", "rm2006", "filtered"])
def test_a_profile_agrees_with_explain(api, model):
    found = api.get("/profile", book="firm", model=model)
    explained = api.post("/explain", {"book": "firm", "model": model})
    parts = {p["name"]: p["component_var"] for p in explained["drilldowns"]["position"]["parts"]}
    assert {c["symbol"]: c["amount"] for c in found["contributors"]} == pytest.approx(parts)
    assert found["var"] == pytest.approx(explained["measure"]["var"])


def test_the_histogram_counts_todays_holdings_under_each_past_day(api):
    found = api.get("/profile", book="firm/energy")["distribution"]
    pnl = 200_000 * FRAME["C"].pct_change().dropna()
    bins = zip(found["edges"], found["edges"][1:], strict=False)
    assert found["counts"] == [pnl.between(low, high, "left").sum() for low, high in bins]
    assert (sum(found["counts"]), found["worst"]) == (299, pytest.approx(pnl.min()))


def test_the_history_has_a_past_and_ends_with_the_present(api, shared):
    def figures():
        return api.get("/history", book="past")["measures"][0]["var"]

    shared.send("positions", {"book": "past", "symbol": "A", "quantity": 100})
    eventually(lambda: len(figures()) > 1)
    shared.send("positions", {"book": "past", "symbol": "A", "quantity": 300})
    eventually(lambda: figures()[-1] == pytest.approx(3 * figures()[0]))


def test_volatility_is_what_is_published(api, shared):
    def check():
        published = [r for r in shared.read("volatility") if r["symbol"] == "B"]
        assert published and api.get("/volatility/B") == published[-1] | {"version": 0}

    eventually(check)
    assert [r["symbol"] for r in api.get("/volatility", offset=1, count=1)] == ["B"]
    assert [r["symbol"] for r in api.get("/volatility", search="c")] == ["C"]
    assert api.get("/volatility", search="nothing") == []


def test_questions_are_answered_and_change_nothing(api):
    before = api.get("/books/firm/tech")
    check = api.post("/pretrade", {"trades": [{"book": "firm/tech", "symbol": "B", "change": 400}]})
    after = sr.risk(FRAME, HELD | {"firm/tech": {"A": 1000}})
    assert {b["book"]: b["var_after"] for b in check["books"]} == pytest.approx(
        {book: after[book].measures[0].var for book in ("firm", "firm/tech")}
    )
    scenario = {"name": "s", "shocks": {"C": {"percent": -5}}}
    stressed = api.post("/stress", {"book": "firm", "scenarios": [scenario]})
    assert stressed[0]["stress"][0]["pnl"] == pytest.approx(-10_000)
    assert api.get("/books/firm/tech")["measures"] == before["measures"]


def test_a_limit_is_set_breached_acknowledged_deleted_and_audited(api, shared):
    shared.send("positions", {"book": "cycle", "symbol": "A", "quantity": 100})
    var, path = eventually(lambda: api.var("cycle")), "/limits/" + quote("cycle/1 {%}")
    (status,) = api.post("/limits", {"id": "cycle/1 {%}", "book": "cycle", "limit": var / 2})
    assert (status["use"]["state"], status["use"]["use"]) == ("breach", pytest.approx(2))

    (raised,) = eventually(lambda: api.get("/alerts", book="cycle", open="true"))
    said = {"alert_id": raised["alert"]["id"], "by": "Risk desk", "comment": "=1+1"}
    assert api.post("/acknowledgements", said)["acknowledged"]["by"] == "Risk desk"
    assert api.get(path)["acknowledged"]["comment"] == "=1+1"

    assert api.call("DELETE", path, by="Bob").body["limit"] == var / 2
    eventually(lambda: api.get("/alerts", book="cycle", open="true") == [])
    assert api.call("GET", path).status == 404
    trail = csv.DictReader(io.StringIO(api.get("/audit.csv").removeprefix("\ufeff")))
    ours = [(row["event"], row["by"], row["comment"]) for row in trail if row["book"] == "cycle"]
    assert ours == [
        ("limit_set", "", ""),
        ("alert", "", ""),
        ("acknowledged", "Risk desk", "'=1+1"),
        ("limit_deleted", "Bob", ""),
        ("alert", "", ""),
    ]


def test_a_patch_changes_only_the_fields_that_it_gives(api):
    raised = {"temporary_limit": 9e9, "expires": "2300-01-01T00:00:00Z"}
    limit = {"id": "patched", "book": "firm", "measure": "day_loss", "limit": 1e9, "warning": 0.5}
    (before,) = api.post("/limits", limit | raised | {"by": "Ann"})
    path, cleared = "/limits/patched", dict.fromkeys(raised)
    after = api.call("PATCH", path, {"limit": 2e9}).body["definition"]
    assert after == before["definition"] | {"limit": 2e9, "by": None}
    assert api.call("PATCH", path, cleared).body["definition"] == after | cleared
    for body, words in [({"measure": "stress"}, "scenario:"), ({"limt": 1}, "limt: unknown")]:
        status, error = api.refusal("PATCH", path, body)
        assert (status, words in error) == (400, True)
    assert api.refusal("PATCH", "/limits/nothing", {"limit": 1})[0] == 404
    assert api.call("DELETE", path).body == after | cleared


def test_a_limit_on_a_book_with_no_result_is_unknown(api):
    api.post("/limits", [{"id": "typo", "book": "frim", "limit": 1e9}])
    (status,) = api.get("/limits", book="frim")
    assert (status["use"]["state"], status["use"]["value"]) == ("unknown", None)


def test_limits_that_would_overfill_a_book_are_all_refused(api):
    many = [{"id": f"full{n}", "book": "full", "limit": 1} for n in range(65)]
    assert api.refusal("POST", "/limits", many) == (400, "full64: book: full has 64 limits already")
    assert api.get("/limits", book="full") == []


_TRADE = {"book": "firm", "symbol": "A", "change": 1}


@pytest.mark.parametrize(
    ("method", "path", "body", "query", "status", "words"),
    [
        ("GET", "/books/nothing", None, {}, 404, "there is no book nothing"),
        ("GET", "/books", None, {"book": "fir"}, 404, "there is no book fir"),
        ("GET", "/books", None, {"bok": "firm"}, 400, "bok: unknown field"),
        ("GET", "/books", None, {"book": ["a", "b"]}, 400, "book: given more than once"),
        ("GET", "/history", None, {}, 400, "book: Field required"),
        ("GET", "/profile", None, {"book": "firm", "confidence": "nan"}, 400, "confidence:"),
        ("GET", "/profile", None, {"book": "firm", "model": "monte-carlo"}, 400, "too slow"),
        ("GET", "/volatility", None, {"count": 501}, 400, "count:"),
        ("GET", "/volatility/Z", None, {}, 404, "no quoted symbol Z"),
        ("GET", "/nothing", None, {}, 404, "no such route"),
        ("GET", "/static/..%2Fserver.py", None, {}, 404, "no such file"),
        ("GET", "/pretrade", None, {}, 405, "takes POST"),
        ("DELETE", "/limits/nothing", None, {}, 404, "there is no limit nothing"),
        ("POST", "/limits", {"id": "x", "book": "b", "limit": True}, {}, 400, "limit:"),
        ("POST", "/limits", [{"id": "x", "book": "b", "limt": 1}], {}, 400, "0.limt: unknown"),
        ("POST", "/limits", b"[" * 100_000, {}, 400, "Invalid JSON"),
        ("POST", "/acknowledgements", {"alert_id": "x", "by": "A"}, {}, 404, "alert_id:"),
        ("POST", "/pretrade", b"\xff", {}, 400, "Invalid JSON"),
        ("POST", "/pretrade", {"trades": [_TRADE | {"symbol": "Z"}]}, {}, 400, "Z has no price"),
        ("POST", "/pretrade", {"trades": [_TRADE] * 1001}, {}, 400, "at most 1000"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_is_told_the_place_and_the_cause(
    api, method, path, body, query, status, words
):
    found, message = api.refusal(method, path, body, **query)
    assert (found, words in message) == (status, True), message


def test_a_large_body_is_refused_before_it_is_sent(api):
    announced = {"Content-Length": str(1 << 30)}
    assert api.refusal("POST", "/pretrade", b"{", announced)[0] == 413
    assert api.refusal("POST", "/pretrade", iter([b" " * 65_536] * 17))[0] == 413


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.test"},
        {"Host": "127.0.0.1.other.test:80"},
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ],
    ids=str,
)
def test_another_site_can_neither_read_nor_post(api, headers):
    for path in ("/books", "/stream", "/audit.csv", "/metrics"):
        assert api.call("GET", path, headers=headers).status == 403
    limit = {"id": "forged", "book": "firm", "limit": 1}
    reply = api.call("POST", "/limits", limit, headers)
    assert (reply.status, reply.headers["Access-Control-Allow-Origin"]) == (403, None)
    assert api.call("GET", "/limits/forged").status == 404


def test_a_link_may_open_the_screen_and_a_form_may_not_post(api):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    reply = api.call("GET", "/", headers=link)
    assert reply.status == 200
    assert "frame-ancestors 'none'" in reply.headers["Content-Security-Policy"]
    assert api.refusal("POST", "/limits", b"{}", {"Content-Type": "text/plain"})[0] == 415
