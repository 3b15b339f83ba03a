"""Every type of instrument, and the decoder of the instruments topic."""

from collections.abc import Iterable
from functools import reduce
from importlib import import_module
from operator import or_
from pkgutil import iter_modules
from typing import Annotated, Any, TypeVar

from pydantic import Discriminator, Tag

from stream_risk.pricing import families
from stream_risk.pricing.family import FAMILIES, Derived
from stream_risk.schema.decoding import Decoder
from stream_risk.schema.instruments import KINDS, Cash, Grid, Instrument, Quoted

P = TypeVar("P")


def _complete_kinds() -> dict[str, type[Instrument]]:
    """Import every family, and raise TypeError for a kind that the pricer could not value."""
    for module in iter_modules(families.__path__):
        import_module(f"{families.__name__}.{module.name}")
    for kind in KINDS.values():
        if issubclass(kind, Quoted):
            if missing := sorted({"MARGINED", "RISK_TYPE"} - vars(kind).keys()):
                raise TypeError(f"{kind.__name__} is quoted, so it must set {', '.join(missing)}")
        elif kind not in (Cash, *FAMILIES) and not issubclass(kind, Grid):
            raise TypeError(f"{kind.__name__} is not quoted, so it needs a block under @family")
    return dict(KINDS)


TYPES = _complete_kinds()
"""Every kind of instrument, by its `type`."""


def _tag(item: Any) -> str:
    return f"<{item.get('type', 'stock') if isinstance(item, dict) else getattr(item, 'type', '')}>"


_UNION: Any = reduce(or_, (Annotated[kind, Tag(f"<{name}>")] for name, kind in TYPES.items()))
_UNKNOWN = f"type: must be one of {', '.join(TYPES)}"

INSTRUMENTS: Decoder[Instrument] = Decoder(
    Annotated[_UNION, Discriminator(_tag, "instrument_type", _UNKNOWN)]
)


def in_declaration_order(placed: Iterable[tuple[P, Instrument]]) -> list[tuple[P, Instrument]]:
    """Sort instruments so that each is declared after those that it names.

    Args:
        placed: Pairs of a place in the input, which is only carried along, and terms.

    Returns:
        The same pairs: first quoted symbols, cash and curves, then what is priced from curves
        alone, then what has an underlying. Within each, one that has a proxy comes last.
    """

    def stage(item: tuple[P, Instrument]) -> int:
        terms = item[1]
        return 1 + 2 * bool(terms.SYMBOLS) + bool(terms.proxy) if isinstance(terms, Derived) else 0

    return sorted(placed, key=stage)
