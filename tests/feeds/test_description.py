"""The published schemas agree with what a worker takes and gives."""

import json

import pytest
from jsonschema import Draft7Validator, Draft202012Validator

from stream_risk.streaming.feeds.description import CHANNELS, asyncapi, json_schema
from tests import samples
from tests.cluster import run_command
from tests.intake import Intake

TAKEN = {
    "ticks": samples.tick("A", 100.0),
    "closes": {"symbol": "A", "date": "2024-03-05", "price": 100},
    "positions": {"book": "b", "symbol": "A", "quantity": 1},
    "instruments": {"symbol": "F", "type": "future", "multiplier": 50},
    "scenarios": {"name": "crash", "shocks": {"A": {"percent": -20}}},
    "limits": {"id": "l", "book": "b", "limit": 1},
}


def validators(name):
    """AsyncAPI's schemas are of draft 7."""
    document = asyncapi("risk")
    payload = document["channels"][name]["messages"][name]["payload"]
    return Draft202012Validator(json_schema(name)), Draft7Validator(document | payload)


@pytest.mark.parametrize("name", CHANNELS)
def test_each_schema_is_valid_and_refuses_an_empty_record(name):
    Draft202012Validator.check_schema(json_schema(name))
    assert not any(validator.is_valid({}) for validator in validators(name))


def test_what_a_worker_takes_and_gives_fits_the_schemas():
    intake = Intake()
    for name, item in TAKEN.items():
        results = intake.send(name, item)
        for validator in validators(name):
            validator.validate(item)
            validator.validate([item, item])
            assert not validator.is_valid(item | {next(iter(item)): "padded "})
    assert not intake.refused
    for validator in validators("results"):
        validator.validate(results["b"])


def test_each_kind_of_position_record_fits_the_schema():
    whole_book = [{"holdings": {"A": 1}}, {"move_to": "c"}, {"delete": True}]
    others = [{"trade_id": "T", "cancel": True}, {"symbol": "A", "quantity": 1, "side": "sell"}]
    for validator in validators("positions"):
        validator.validate([{"book": "b"} | item for item in whole_book + others])
        assert not validator.is_valid({"book": "b", "symbol": "A"})


def test_the_command_prints_them():
    document = json.loads(run_command("schema", "--prefix", "firm").stdout)
    assert document["channels"]["ticks"]["address"] == "firm.ticks"
    assert json.loads(run_command("schema", "ticks").stdout) == json_schema("ticks")
    wrong = run_command("schema", "tick")
    assert (wrong.returncode, "choose from ticks" in wrong.stderr) == (2, True)
