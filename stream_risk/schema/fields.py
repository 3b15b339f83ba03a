"""Field types that records share, with the limits that keep every result finite."""

from collections import Counter
from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, AwareDatetime, Field, StringConstraints

MAX_MAGNITUDE = 1e15
MAX_BOOK_DEPTH = 16
MAX_HORIZON = 260

# Printable text with no space at either end: "IBM " would be a second, unpriced IBM.
# U+FFFD stands for bytes that were not UTF-8.
NAME_PATTERN = r"^[^\s\p{Cc}\x{FFFD}](?:[^\p{Cc}\x{FFFD}]*[^\s\p{Cc}\x{FFFD}])?$"
CURRENCY_PATTERN = r"^[A-Z][A-Z0-9]{2,7}$"

TIME_HINT = "write a date and time with an offset, such as 2026-01-02T14:30:00Z"

FIRST_TIME = datetime(1800, 1, 1, tzinfo=UTC)
_LAST_TIME = datetime(2400, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=4096)
def _book_path(path: str) -> str:
    parts = path.split("/")
    if any(not part or part != part.strip() for part in parts):
        raise ValueError("each part of the path needs a name, with no space at either end")
    if len(parts) > MAX_BOOK_DEPTH:
        raise ValueError(f"the book tree may be at most {MAX_BOOK_DEPTH} levels deep")
    return path


def _plausible_time(time: datetime) -> datetime:
    if not FIRST_TIME <= time < _LAST_TIME:
        raise ValueError("the year must lie between 1800 and 2399")
    if time.year == 1970:  # digits with no separators are read as seconds since then
        raise ValueError(TIME_HINT)
    return time


def _confidence(level: float) -> float:
    if not 0.5 <= level < 1:
        raise ValueError("write a confidence as a fraction from 0.5 to below 1, such as 0.99")
    return level


Name = Annotated[str, StringConstraints(max_length=128, pattern=NAME_PATTERN)]
BookPath = Annotated[
    str, StringConstraints(max_length=256, pattern=NAME_PATTERN), AfterValidator(_book_path)
]
Currency = Annotated[str, StringConstraints(pattern=CURRENCY_PATTERN)]
Amount = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, allow_inf_nan=False)]
Day = Annotated[date, Field(ge=FIRST_TIME.date(), lt=_LAST_TIME.date())]
Time = Annotated[AwareDatetime, AfterValidator(_plausible_time)]
Confidence = Annotated[float, AfterValidator(_confidence)]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]

# Each of these names has a class in `models.var`.
VarianceModel = Literal["ewma", "equal", "lm-arch", "lm-arch-t7"]
"""The parametric models that are no more than their variance."""
ParametricName = Literal[VarianceModel, "rm2006", "garch", "mde", "implied", "ar1"]
RepricingName = Literal["historical", "hybrid", "filtered", "monte-carlo"]
"""The simulations that reprice in full."""
SimulationName = Literal[RepricingName, "delta-gamma"]
Model = Literal[ParametricName, SimulationName]
SIMULATED: frozenset[Model] = frozenset(get_args(RepricingName))

T = TypeVar("T")


def catalogue(base: Callable[..., T], names: object) -> dict[str, Callable[..., T]]:
    """The subclasses of `base` that have a `name`, by name.

    Raises TypeError unless each is complete, and they have exactly the names of the Literal
    `names`. So what is half added fails at import, and cannot fall through to something else.
    """
    kinds: list[Any] = [base]
    for kind in kinds:
        kinds += kind.__subclasses__()
    named = [kind for kind in dict.fromkeys(kinds) if "name" in vars(kind)]
    for kind in named:
        if kind.__abstractmethods__:
            raise TypeError(f"{kind.__name__} lacks {', '.join(sorted(kind.__abstractmethods__))}")
    built, declared = Counter(kind.name for kind in named), Counter(get_args(names))
    for name in declared - built:
        raise TypeError(f"the schema names {name}, and no {base.__name__} has that name")
    for name in built - declared:
        raise TypeError(f"a {base.__name__} is named {name}, which is taken or not in the schema")
    return {kind.name: kind for kind in named}
