"""Every route of the OpenAPI description, against every role and every kind of book.

A new route is called as soon as it is described. If it has a body, or a required parameter that is
not known here, the tests fail until it is given one.
"""

import json
import re
from typing import NamedTuple

import pytest

from stream_risk.analytics.pretrade import pretrade
from stream_risk.schema.outputs.pretrade import PretradeRequest
from stream_risk.schema.outputs.reports import ExplainRequest
from stream_risk.schema.outputs.web import BookQuery, Query
from stream_risk.schema.people import Caller, Grant
from stream_risk.web.routing import Routes
from tests import samples
from tests.cluster import eventually
from tests.people.firm import OTHER, OWN, PARENT_LIMIT, gross
from tests.web.desk import READ, WRITE, positions

OPEN = {"GET /ready", "GET /live", "GET /openapi.json"}
QUESTIONS = {"POST /pretrade", "POST /explain", "POST /stress"}
FOR_ADMINISTRATORS = {"GET /users"}
FOR_THE_WHOLE_FIRM = {"GET /metrics"}
NOBODY, VIEWER, MANAGER, ADMINISTRATOR = range(4)


class Target(NamedTuple):
    book: str | None
    limit: str
    alert: str
    change: str


BODIES = {
    "POST /limits": lambda t: gross(f"new-{t.limit}", t.book, 1e9),
    "PATCH /limits/{id}": lambda t: {"comment": "reviewed"},
    "POST /acknowledgements": lambda t: {"alert_id": t.alert, "by": "Someone"},
    "POST /approvals": lambda t: {"id": t.change, "decision": "refuse"},
    "POST /rejected/acknowledgements": lambda t: {"book": t.book, "names": ["none"]},
    "POST /pretrade": lambda t: {"trades": [{"book": t.book, "symbol": "A", "change": 5000}]},
    "POST /explain": lambda t: {"book": t.book, "by": ["position", "book"]},
    "POST /stress": lambda t: {
        "book": t.book,
        "scenarios": [{"name": "s", "shocks": {"A": {"percent": -5}}}],
        "maximum_loss": {"radius": 2},
    },
}


def needed(route):
    """What the manual promises, which is not read from the route's own declaration."""
    if route in OPEN:
        return NOBODY
    if route in FOR_ADMINISTRATORS:
        return ADMINISTRATOR
    return VIEWER if route.startswith("GET ") or route in QUESTIONS else MANAGER


def operations(firm):
    paths = firm[None].document["paths"]
    return {f"{method.upper()} {path}": op for path in paths for method, op in paths[path].items()}


def call(api, route, operation, target):
    """Return the status and the text of the answer, or of a stream's first event."""
    method, path = route.split()
    known = {"book": target.book, "id": target.limit, "symbol": "A", "record": "ticks"}
    wanted = (p["name"] for p in operation["parameters"] if p["required"] or p["name"] == "book")
    values = {name: known[name] for name in wanted}
    query = {name: v for name, v in values.items() if f"{{{name}}}" not in path and v is not None}
    body = BODIES[route](target) if "requestBody" in operation else None
    if path == "/stream" and api.call("GET", "/status").status == 200:
        with api.stream() as events:
            return 200, json.dumps(next(events))
    reply = api.call(method, path.format(**values), body, **query)
    return reply.status, reply.body if isinstance(reply.body, str) else json.dumps(reply.body)


def names_a_thing(route, operation):
    return route in BODIES or any(p["name"] in ("book", "id") for p in operation["parameters"])


def assert_only_of_own_desk(route, text):
    assert not re.search(rf"zebra|firm/ab|{PARENT_LIMIT}|850000", text), (route, text)
    assert set(re.findall(r'"book": "([^"]*)"', text)) <= {"firm/a", OWN, "elsewhere"}, route
    assert route.startswith("GET /volatility") or '"Z"' not in text, (route, text)


def own_target(firm, route):
    change = firm.ask("chief", "own", limit=95_000) if route == "POST /approvals" else "none"
    return Target(OWN, "own", firm.breach("own") if "acknow" in route else "none", change)


@pytest.fixture(scope="module")
def others(firm):
    """The other desk has something of every kind, and must be as it was afterwards."""
    faulty = [{"book": book, "symbol": "Z", "quantity": "zebra"} for book in (OTHER, "firm")]
    firm.cluster.send("positions", faulty)
    eventually(lambda: len(firm.cluster.read("rejected")) >= 2)
    change = firm.ask("zebra-head", "zebra", limit=650_000)

    def state():
        statuses = firm["chief"].get("/limits", book="firm/ab")
        return [(s["definition"], s["pending"], s["acknowledged"]) for s in statuses]

    before, breach = state(), firm.breach("zebra")
    yield Target(OTHER, "zebra", breach, change)
    assert state() == before


@pytest.mark.parametrize(
    ("who", "rank"),
    [
        ("trader", VIEWER),
        ("jwt", VIEWER),
        ("mixed", VIEWER),
        ("Ann", MANAGER),
        ("admin", ADMINISTRATOR),
    ],
)
def test_a_role_on_one_desk_opens_its_routes_there_and_shows_no_other(firm, others, who, rank):
    api = firm[firm.issuer.token(roles=["desk-a"]) if who == "jwt" else who]
    missing = Target("firm/nowhere", "no-limit", "no-alert", "no-change")
    for route, operation in operations(firm).items():
        status, text = call(api, route, operation, own_target(firm, route))
        allowed = rank >= needed(route) and route not in FOR_THE_WHOLE_FIRM
        assert status in ((200, 202) if allowed else (403,)), (route, text)
        assert_only_of_own_desk(route, text)
        if not names_a_thing(route, operation):
            continue
        answers = set()
        for target in (others, others._replace(book="firm", limit="zebra-firm"), missing):
            status, text = call(api, route, operation, target)
            assert status in (403, 404), (route, text)
            answers.add((status, re.sub("|".join(target), "?", text)))
        assert len(answers) == 1, (route, answers)
        if "{" not in route:
            unnamed = call(api, route, operation, missing._replace(book=None))
            assert_only_of_own_desk(route, unnamed[1])


def test_those_who_may_see_the_other_desk_are_shown_it(firm, others):
    """So the test above would notice a leak."""
    shown = set()
    for route, operation in operations(firm).items():
        if needed(route) != MANAGER:
            status, text = call(firm["chief"], route, operation, others)
            assert status == 200, (route, text)
            shown |= {route} if "zebra" in text else set()
    of_books = {r for r, op in operations(firm).items() if op["x-books"] in ("named", "filtered")}
    silent = {route for route in of_books - shown if needed(route) != MANAGER}
    assert silent == {"GET /status", "GET /me"}


@pytest.mark.parametrize("who", [None, "srisk_unknown", "no roles", READ, WRITE])
def test_tokens_and_strangers(firm, who):
    api = firm[firm.issuer.token(roles=["other-app"]) if who == "no roles" else who]
    rank = {READ: VIEWER, WRITE: MANAGER}.get(who, NOBODY)
    refusal = 401 if who in (None, "srisk_unknown") else 403
    # With `limit_approval`, these need a name.
    named = {"POST /approvals", "DELETE /limits/{id}"}
    for route, operation in operations(firm).items():
        status, text = call(api, route, operation, own_target(firm, route))
        allowed = rank >= needed(route) and route not in named
        assert status == (200 if allowed else refusal), (route, text)


def test_a_second_book_in_a_request_is_checked_too(firm):
    trade = {"book": OWN, "symbol": "A", "change": 1}
    for path, body in [
        ("/explain", {"book": OWN, "benchmark": OTHER}),
        ("/pretrade", {"trades": [trade, trade | {"book": OTHER}]}),
        ("/pretrade", {"trades": [trade], "hedge": {"symbol": "A", "book": "firm"}}),
    ]:
        assert firm["trader"].call("POST", path, body).status == 403
    ann = firm["Ann"]
    assert ann.call("PATCH", "/limits/own", {"book": OTHER}).status == 403
    assert ann.call("POST", "/limits", gross("zebra", OWN, 0.5)).status == 409
    for name in ("zebra", "no-limit"):
        assert ann.post("/limits", {"id": name, "delete": True}) == []
    assert firm["chief"].get("/limits/zebra")["definition"]["book"] == OTHER
    assert firm["trader"].post("/explain", {})["book"] == "firm/a"


def test_a_trader_is_told_that_a_parents_limit_would_break(firm):
    found = firm["trader"].post(
        "/pretrade", {"trades": [{"book": "firm/a", "symbol": "A", "change": 1400}]}
    )
    assert (found["verdict"], found["withheld"], found["limits"]) == ("breaks", "breaks", [])


@pytest.mark.parametrize(
    ("own", "change", "unpriced", "answer"),
    [
        (1e9, 10, 0, ("fits", 1, None, "bounds")),
        (1e9, 31, 0, ("breaks", 0, None, "breaks")),
        (3000, 10, 0, ("fits", pytest.approx(2), "own", None)),
        (3000, 10, 1, ("unknown", pytest.approx(2), "own", "unknown")),
    ],
)
def test_a_parents_limit_decides_the_verdict_and_gives_away_no_figure(
    own, change, unpriced, answer
):
    desk = samples.Desk(samples.prices("AZ", days=300))
    desk.send(*positions({OWN: {"A": 10}, OTHER: {"Z": 60, "zebra": unpriced}}))
    desk.send(gross("zebra-firm", "firm", 10_000), gross("own", OWN, own))
    request = PretradeRequest(trades=[{"book": OWN, "symbol": "A", "change": change}])
    found = pretrade(desk.engine, request, sees=Caller((Grant("viewer", "firm/a"),)).sees)
    assert (found.verdict, found.max_scale, found.binding_limit, found.withheld) == answer
    assert found.verdict == pretrade(desk.engine, request).verdict
    assert_only_of_own_desk("POST /pretrade", json.dumps(found.model_dump(mode="json")))


def test_the_stream_tells_only_of_limits_that_enter_and_leave_the_desk(firm):
    def move(book):
        firm.cluster.send("limits", gross("rover", book, 1e9))

    with firm["trader"].stream() as events:
        frames = [next(events)[1]]
        firm.cluster.send("limits", gross("zebra-2", OTHER, 1e9))
        eventually(lambda: firm["chief"].get("/limits/zebra-2"))
        move(OWN)
        while "rover" not in [limit["id"] for limit in frames[-1]["limits"]]:
            frames.append(next(events)[1])
        firm.cluster.send("limits", {"id": "zebra-2", "delete": True})
        move(OTHER)
        while "rover" not in frames[-1]["removed_limits"]:
            frames.append(next(events)[1])
    firm.cluster.send("limits", {"id": "rover", "delete": True})
    eventually(lambda: firm["chief"].call("GET", "/limits/rover").status == 404)
    assert_only_of_own_desk("GET /stream", json.dumps(frames))


@pytest.mark.parametrize(
    ("kind", "declared", "words"),
    [
        (Query, {}, "'role' and 'books'"),
        (Query, {"role": "trader", "books": "none"}, "role must be"),
        (Query, {"role": "anyone", "books": "all"}, "role must be"),
        (Query, {"role": "viewer", "books": "filtered"}, "must take a Caller"),
        (Query, {"role": "viewer", "books": "named"}, "needs a BookPath"),
        (BookQuery, {"role": "viewer", "books": "none"}, "is given a book"),
        (list[ExplainRequest], {"role": "viewer", "books": "none"}, "is given a book"),
    ],
)
def test_a_route_that_is_not_confined_cannot_be_declared(kind, declared, words):
    async def answer(asked: kind) -> str:
        return ""

    with pytest.raises(TypeError, match=words):
        Routes().add("GET", "/new", **declared)(answer)
