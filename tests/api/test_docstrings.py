"""The API's functions, and those of models and pricing, say what each of their parameters is."""

import inspect
import re
from importlib import import_module
from pkgutil import walk_packages
from typing import Unpack, get_args, get_origin

import pytest

import stream_risk as sr
from stream_risk import models, pricing


def public_functions(module):
    """Each function that a module defines, by name, with the docstrings that may describe it."""
    for name, item in vars(module).items():
        if name.startswith("_") or getattr(item, "__module__", None) != module.__name__:
            continue
        if inspect.isclass(item):
            yield from public_methods(item)
        elif inspect.isfunction(inspect.unwrap(item)):
            yield name, item, [item.__doc__]


def public_methods(cls):
    for name, member in vars(cls).items():
        method = getattr(member, "__func__", member)
        if not callable(method) or not inspect.isfunction(inspect.unwrap(method)):
            continue
        # The methods that dataclasses and protocols generate have their source elsewhere.
        written = inspect.unwrap(method).__code__.co_filename == inspect.getfile(cls)
        if written and (name in ("__init__", "__call__") or not name.startswith("_")):
            docs = [getattr(base, name).__doc__ for base in cls.__mro__ if name in vars(base)]
            yield f"{cls.__name__}.{name}", method, [*docs, name == "__init__" and cls.__doc__]


def parameters(function):
    """The names of its parameters, with the keywords that `**context: Unpack[...]` stands for."""
    for name, parameter in inspect.signature(function).parameters.items():
        if get_origin(parameter.annotation) is Unpack:
            yield from get_args(parameter.annotation)[0].__annotations__
        elif name not in ("self", "cls"):
            yield name


def unnamed(function, docs):
    """A parameter is named by an entry under `Args:`, or in backticks. Plain prose is no proof."""
    named = set()
    for doc in map(inspect.cleandoc, filter(None, docs)):
        section = doc.partition("Args:\n")[2].partition("\n\n")[0]
        for entry in re.findall(r"^    \**(\w[\w, ]*):", section, re.MULTILINE):
            named.update(entry.split(", "))
        named.update(re.findall(r"`(\w+)`", doc))
    return [name for name in parameters(function) if name not in named]


@pytest.mark.parametrize("name", [n for n in sr.__all__ if inspect.isfunction(getattr(sr, n))])
def test_an_api_function_documents_its_parameters_and_its_result(name):
    function = getattr(sr, name)
    assert unnamed(function, [function.__doc__]) == []
    assert "Args:" in function.__doc__ and "Returns:" in function.__doc__


@pytest.mark.parametrize("package", [models, pricing], ids=lambda package: package.__name__)
def test_every_parameter_in_a_package_is_documented(package):
    modules = [found.name for found in walk_packages(package.__path__, f"{package.__name__}.")]
    missing = {
        f"{module}.{name}": unnamed(function, docs)
        for module in [package.__name__, *modules]
        for name, function, docs in public_functions(import_module(module))
    }
    assert len(missing) > 30
    assert [f"{name}: {', '.join(names)}" for name, names in missing.items() if names] == []


def test_a_parameter_that_only_prose_mentions_is_found():
    class Base:
        def value(self, quotes, rate):
            """Discount the spread at `rate`.

            Args:
                quotes: The scenarios.
            """

    class Override(Base):
        def value(self, quotes, rate, spread):
            """The sum of the payments."""

    [(_, method, docs)] = public_methods(Override)
    assert unnamed(method, docs) == ["spread"]
