"""A name that a program may use is never taken away. Lines of the list are only ever added."""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import stream_risk as sr
from stream_risk.api.context import Context
from stream_risk.cli.main import app
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.metrics import Metrics

LIST = Path(__file__).with_name("released-names.txt")


def public_names():
    """Each function, class or command, with the arguments, fields or flags that it has."""
    for name in sr.__all__:
        thing = getattr(sr, name)
        if inspect.isfunction(thing):
            yield f"{name}()", list(inspect.signature(thing).parameters)
        else:
            yield name, list(thing.model_fields) if issubclass(thing, BaseModel) else []
    yield "context", sorted(Context.__optional_keys__)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command/{name}", [flag for option in command.params for flag in option.opts]
    yield "settings", list(Settings.model_fields)
    yield "topics", [name for name in vars(Topics.of("risk")).values() if isinstance(name, str)]
    yield "metrics", [m.name for m in Metrics().registry.collect() if m.name.startswith("stream")]


def listed():
    lines = map(str.split, LIST.read_text().splitlines())
    return {(owner, name) for owner, *names in lines for name in ["", *names]}


def test_no_released_name_is_gone_and_every_new_one_is_listed():
    present = {(owner, name) for owner, names in public_names() for name in ["", *names]}
    assert not listed() - present, "released names are gone"
    assert not present - listed(), f"add these to {LIST.name}"
