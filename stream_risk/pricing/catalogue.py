"""Every type of instrument, and the decoder of the instruments topic."""

from collections.abc import Iterable
from functools import reduce
from importlib import import_module
from operator import or_
from pkgutil import iter_modules
from typing import Annotated, Any, TypeVar

from pydantic import Discriminator, Tag

from stream_risk.market.terms.amendments import Amendment
from stream_risk.pricing import families
from stream_risk.pricing.family import FAMILIES, Derived
from stream_risk.schema.decoding import Decoder
from stream_risk.schema.inputs.instruments import KINDS, Cash, Grid, Instrument, Quoted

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
    if isinstance(item, Amendment) or (
        isinstance(item, dict)
        and (item.get("renamed_from") or str(item.get("update")).lower() not in _NO)
    ):
        return "<amendment>"
    return f"<{item.get('type', 'stock') if isinstance(item, dict) else getattr(item, 'type', '')}>"


_UNION: Any = reduce(or_, (Annotated[kind, Tag(f"<{name}>")] for name, kind in TYPES.items()))
_UNION |= Annotated[Amendment, Tag("<amendment>")]
_NO = ("none", "false", "no", "n", "f", "off", "0")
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
        alone, then what has an underlying. Within each, one that has a proxy comes last. An
        update or a rename stays after the terms that it changes.
    """

    def stage(item: tuple[P, Instrument]) -> int:
        terms = item[1]
        return 1 + 2 * bool(terms.SYMBOLS) + bool(terms.proxy) if isinstance(terms, Derived) else 0

    items = list(placed)
    keys = [(stage(item), float(place)) for place, item in enumerate(items)]
    last = {terms.symbol: key for (_, terms), key in zip(items, keys, strict=True)}
    seen: dict[str, tuple[int, float]] = {}
    for place, (_, terms) in enumerate(items):
        if isinstance(terms, Amendment):
            old = terms.renamed_from
            base = seen.get(old or terms.symbol) or last.get(old or "") or keys[place]
            keys[place] = base[0], max(base[1] + 0.5, place)
        seen[terms.symbol] = keys[place]
    return [items[place] for place in sorted(range(len(items)), key=keys.__getitem__)]
