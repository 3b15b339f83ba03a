"""A model or a measure that is half added stops the import."""

import subprocess
import sys
from abc import ABC, abstractmethod
from typing import Literal

import pytest

from stream_risk.schema.fields import catalogue

NAME_A_MODEL = """
import typing
from stream_risk.schema import fields
fields.ParametricName = typing.Literal[fields.ParametricName, "new"]
fields.Model = typing.Literal[fields.Model, "new"]
"""
NAME_A_MEASURE = """
import typing
from stream_risk.schema import limits
limits.PlainMeasure = typing.Literal[limits.PlainMeasure, "new"]
"""


@pytest.mark.parametrize(
    ("half", "base"), [(NAME_A_MODEL, "ParametricModel"), (NAME_A_MEASURE, "RiskMeasure")]
)
def test_a_name_with_no_class_stops_the_import(half, base):
    program = half + "import stream_risk.engine.engine"
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert f"TypeError: the schema names new, and no {base} has that name" in ran.stderr


def family():
    class Base(ABC):
        @abstractmethod
        def value(self): ...

    class Old(Base):
        name = "old"

        def value(self):
            return 1

    return Base, Old


def test_a_class_is_found_by_its_name():
    base, old = family()
    new = type("New", (old,), {"name": "new"})
    assert catalogue(base, Literal["old", "new"]) == {"old": old, "new": new}


@pytest.mark.parametrize(
    ("whole", "name", "reason"),
    [
        (False, "new", "New lacks value"),
        (True, "new", "is named new, which is taken or not in the schema"),
        (True, "old", "is named old, which is taken or not in the schema"),
    ],
)
def test_a_class_that_is_incomplete_or_misnamed_is_refused(whole, name, reason):
    base, old = family()
    new = type("New", (old if whole else base,), {"name": name})
    with pytest.raises(TypeError, match=reason):
        catalogue(base, Literal["old"])
    del new  # held until now, since a class only has weak references to its subclasses
