"""The user's answers to what a file leaves open. They hold for all that is read in a block."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from fnmatch import fnmatchcase
from pathlib import Path
from zoneinfo import ZoneInfo

from stream_risk.schema.errors import InputError

_VALUES = {
    "date-order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "rates": ("percent", "fraction"),
    "duplicates": ("first", "last"),
}

Answers = Mapping[str, Sequence[str]]
"""By flag, with no dashes in front. Each answer is `VALUE`, or `FILE=VALUE` for some files."""

_answers: ContextVar[Answers | None] = ContextVar("answers", default=None)
_matched: ContextVar[set[str] | None] = ContextVar("matched", default=None)


@contextmanager
def choosing(answers: Answers) -> Iterator[None]:
    for flag, given in answers.items():
        for answer in given:
            _check(flag, answer)
    token, matches = _answers.set(answers), _matched.set(set())
    try:
        yield
    finally:
        _answers.reset(token)
        _matched.reset(matches)


def chosen(flag: str, path: Path) -> str | None:
    """An answer for this file beats one for all files, and a later one beats an earlier."""
    return next(reversed(all_chosen(flag, path)), None)


def all_chosen(flag: str, path: Path) -> list[str]:
    return [value for pattern, value in _given(flag) if not pattern] + chosen_by_name(flag, path)


def chosen_by_name(flag: str, path: Path) -> list[str]:
    """The answers that name this file, its folder, or a pattern that it fits."""
    return [value for pattern, value in _given(flag) if pattern and _names(pattern, path)]


def chosen_rows(path: Path) -> dict[str, str]:
    """The meaning that --rows gives to each text, by the text in lower case."""
    answers = (answer.partition(":") for answer in all_chosen("rows", path))
    return {text.strip().casefold(): meaning for meaning, _, text in answers}


def _given(flag: str) -> list[tuple[str, str]]:
    return [_split(answer) for answer in (_answers.get() or {}).get(flag, ())]


def _names(pattern: str, path: Path) -> bool:
    whole = path.absolute()
    if pattern == path.name or Path(pattern).absolute() in (whole, *whole.parents):
        return True
    return fnmatchcase(path.name, pattern) or fnmatchcase(str(path), pattern)


def _split(answer: str) -> tuple[str, str]:
    """Symbols such as `EURUSD=X` name files too, so the cut is after an extension if any is."""
    if re.match(r"(buy|sell|keep|ignore):", answer):
        return "", answer  # a cell's text or a heading follows, and may have any character
    for cut, letter in enumerate(answer):
        if letter == "=" and Path(answer[:cut]).suffix:
            return answer[:cut], answer[cut + 1 :]
    pattern, _, value = answer.partition("=") if "=" in answer else ("", "", answer)
    return pattern, value


def unused_patterns(paths: Sequence[Path]) -> list[str]:
    """The answers that name none of these files, which are probably misspelt."""
    return [
        f"--{flag} {pattern}={value}"
        for flag in _answers.get() or {}
        for pattern, value in _given(flag)
        if pattern and not any(_names(pattern, path) for path in _with_contents(paths))
    ]


def _with_contents(paths: Sequence[Path]) -> Iterator[Path]:
    yield from paths
    for path in paths:
        yield from path.rglob("*") if path.is_dir() else ()


def note_match(answer: str) -> None:
    if (matched := _matched.get()) is not None:
        matched.add(answer)


def unmatched_columns() -> list[str]:
    """The answers of --column that no file has used so far."""
    return [value for _, value in _given("column") if value not in (_matched.get() or ())]


def _check(flag: str, answer: str) -> None:
    value = _split(answer)[1]
    hint = ""
    if flag in _VALUES and value not in _VALUES[flag]:
        hint = " or ".join(_VALUES[flag])
    elif flag == "column" and ":" not in value:
        hint = "FIELD:HEADING, such as quantity:Nominal"
    elif flag == "rows" and not re.fullmatch(r"(?s)(buy|sell|keep|ignore):.*\S.*", value):
        hint = "buy, sell, keep or ignore, then a colon and a cell's text, such as ignore:Pending"
    elif not value:
        hint = "a value"
    try:
        if flag == "encoding":
            b"    ".decode(value, "ignore")
        elif flag == "time-zone":
            ZoneInfo(value)
    except (LookupError, ValueError, OSError):
        hint = f"a name such as {'cp1252' if flag == 'encoding' else 'UTC or Europe/London'}"
    if hint:
        raise InputError(f"--{flag} {answer}: write {hint}")
