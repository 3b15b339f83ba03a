"""Which changes wait for a second person, and what becomes of them."""

import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_risk.limits.limits import Limits
from stream_risk.limits.loosening import loosened
from stream_risk.limits.trail import entries_of
from stream_risk.schema.limits import ChangeRequest, Decision, Limit
from tests.cluster import eventually
from tests.people.firm import OTHER, OWN, gross
from tests.web.desk import WRITE

NOW = 2_000_000_000


def limit(amount=100, until=None, **terms):
    expires = None if until is None else datetime.fromtimestamp(NOW + until, UTC)
    return Limit(**{"id": "L", "book": "f/a", "limit": amount, "expires": expires} | terms)


RAISED = {"temporary_limit": 150, "until": 10}


@pytest.mark.parametrize(
    ("before", "after", "fields"),
    [
        ({}, {"amount": 101}, ["limit"]),
        ({}, {"delete": True}, ["delete"]),
        ({}, RAISED, ["temporary_limit", "expires"]),
        (RAISED, RAISED | {"until": 11}, ["expires"]),
        (RAISED, RAISED | {"temporary_limit": 151}, ["temporary_limit"]),
        (RAISED, {"amount": 120}, ["limit", "temporary_limit", "expires"]),
        ({}, {"amount": 50, "model": "equal"}, ["model"]),
        ({}, {"confidence": 0.999}, ["confidence"]),
        ({}, {"horizon": 10}, ["horizon"]),
        ({}, {"measure": "es"}, ["measure"]),
        ({}, {"book": "f"}, ["book"]),
        (
            {"measure": "stress", "scenario": "a"},
            {"measure": "stress", "scenario": "b"},
            ["scenario"],
        ),
        ({}, {"delay": 1, "warning": 0.9, "hysteresis": 0}, ["warning", "hysteresis", "delay"]),
        ({"delay": 5}, {"amount": 99, "warning": 0.7, "hysteresis": 0.1, "comment": "x"}, []),
        (RAISED, {}, []),
        (RAISED, RAISED | {"until": 9}, []),
        ({}, {"amount": 50, "temporary_limit": 100, "until": 10}, []),
    ],
)
def test_what_loosens_a_limit(before, after, fields):
    assert loosened(limit(**before), limit(**after), NOW) == fields
    assert loosened(None, limit(**after), NOW) == []


_AMOUNTS = st.tuples(st.integers(1, 4), st.integers(0, 3), st.integers(-2, 4))


@given(_AMOUNTS, _AMOUNTS)
def test_an_amount_waits_exactly_if_it_is_ever_higher(before, after):
    def made(base, extra, until):
        return limit(base, until, temporary_limit=base + extra) if extra else limit(base)

    def path(base, extra, until):
        return [base + extra * (second < until) for second in range(6)]

    higher = any(new > old for old, new in zip(path(*before), path(*after), strict=True))
    assert bool(loosened(made(*before), made(*after), NOW)) == higher


def asked(name, amount, replaces=100, loosens=("limit",)):
    proposed = limit(amount, by="Ann")
    said = {"replaces": limit(replaces), "loosens": list(loosens), "subject": "u-1"}
    return ChangeRequest(request=name, proposed=proposed, **said)


def decided(name, decision="approve", by="Bob", subject=""):
    return Decision(request=name, limit_id="L", decision=decision, by=by, subject=subject)


@pytest.mark.parametrize(
    ("records", "amount", "events"),
    [
        ([decided("r"), decided("r", "refuse")], 200, "change_approved limit_set"),
        ([decided("r", "refuse"), decided("r")], 100, "change_refused"),
        ([decided("r", by="ANN"), decided("r", by="Ann Smith", subject="u-1")], 100, ""),
        ([limit(50), decided("r")], 50, "change_overtaken limit_set"),
        ([limit(50), limit(100), decided("r")], 100, "change_overtaken limit_set limit_set"),
        ([asked("s", 900), decided("r")], 100, "change_overtaken change_requested"),
        ([limit(comment="seen"), decided("r")], 200, "limit_set change_approved limit_set"),
        ([limit(50), asked("s", 80, loosens=())], 50, "change_overtaken limit_set"),
        ([limit(50), asked("s", 900), decided("s")], 50, "change_overtaken limit_set"),
    ],
)
def test_records_that_race_are_settled_by_their_order(records, amount, events):
    limits, time = Limits(), datetime.fromtimestamp(NOW, UTC)
    trail = [e for r in (limit(), asked("r", 200), *records) for e in entries_of(limits, r, time)]
    assert limits.by_id["L"].limit == amount
    assert [entry.event for entry in trail] == ["limit_set", "change_requested", *events.split()]


def decide(api, change, decision="approve", **more):
    return api.call("POST", "/approvals", {"id": change, "decision": decision, **more})


def test_a_rise_and_a_deletion_wait_and_the_trail_has_both_names(firm):
    ann, bob = firm["Ann"], firm["Bob"]
    ann.post("/limits", gross("four", OWN, 1e6))
    change = firm.ask("Ann", "four", limit=2e6, comment="New mandate")
    assert bob.get("/limits/four")["definition"]["limit"] == 1e6
    refused = [decide(firm[who], change).status for who in ("Ann", "trader", WRITE, "zebra-head")]
    assert refused == [403, 403, 403, 404]
    assert decide(bob, change, comment="Agreed").status == 200
    assert decide(bob, change).status == 404
    eventually(lambda: ann.get("/limits/four")["use"]["use"] == pytest.approx(0.05))

    for decision, status in [("refuse", 200), ("approve", 404)]:
        assert bob.call("DELETE", "/limits/four").status == 202
        assert decide(ann, ann.get("/limits/four")["pending"]["id"], decision).status == 200
        assert ann.call("GET", "/limits/four").status == status
    found = []
    for row in firm.trail("four"):
        detail = json.loads(row["detail"])
        found.append(
            (row["event"], row["by"], detail.get("approved_by", detail.get("requested_by")))
        )
    assert found == [
        ("limit_set", "Ann", None),
        ("change_requested", "Ann", "Ann"),
        ("change_approved", "Bob", "Ann"),
        ("limit_set", "Ann", "Bob"),
        ("change_requested", "Bob", "Bob"),
        ("change_refused", "Ann", "Bob"),
        ("change_requested", "Bob", "Bob"),
        ("change_approved", "Ann", "Bob"),
        ("limit_deleted", "Bob", "Ann"),
    ]


def test_a_cut_applies_at_once_and_overtakes_a_request(firm):
    ann = firm["Ann"]
    ann.post("/limits", [gross(name, OWN, 1e6) for name in ("cut", "risen")])
    change = firm.ask("Ann", "cut", limit=2e6)
    batch = [gross("cut", OWN, 9e5), {"id": "risen", "delete": True}, gross("risen", OWN, 5e6)]
    reply = ann.call("POST", "/limits", batch)
    found = [
        (s["definition"]["limit"], s["pending"] and s["pending"]["loosens"]) for s in reply.body
    ]
    assert (reply.status, found) == (202, [(9e5, None), (1e6, ["limit"])])
    assert decide(firm["Bob"], change).status == 404
    assert firm[WRITE].call("PATCH", "/limits/cut", {"limit": 1e6}).status == 403
    assert firm[WRITE].call("PATCH", "/limits/cut", {"limit": 8e5}).status == 200


def test_a_move_to_another_desk_needs_rights_on_both_and_a_new_name_is_no_second_person(firm):
    def carol(name, subject):
        return firm.issuer.token(roles=["risk"], preferred_username=name, sub=subject)

    firm["Ann"].post("/limits", gross("mover", OWN, 1e9))
    change = firm.ask(carol("carol", "u-7"), "mover", book=OTHER)
    assert firm["Ann"].get("/limits/mover")["pending"] is None
    assert "zebra" not in firm["Ann"].get("/audit.csv")
    deciders = "Ann", "zebra-head", carol("caroline", "u-7"), carol("dan", "u-8")
    assert [decide(firm[who], change).status for who in deciders] == [404, 404, 403, 200]
    assert firm["zebra-head"].get("/limits/mover")["definition"]["by"] == "carol"
