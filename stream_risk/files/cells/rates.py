"""Percent or fraction. Terms take fractions, and a quoted series takes its declared units."""

from collections.abc import Iterable

from stream_risk.files.cells.numbers import as_fraction
from stream_risk.files.choices import chosen
from stream_risk.files.reports import FileReport
from stream_risk.schema.inputs.instruments import Grid, Instrument

_INTEREST = 0.25
_AMBIGUOUS_FROM = {
    **dict.fromkeys(["coupon", "fixed_rate", "rate", "foreign_rate"], _INTEREST),
    **dict.fromkeys(["margin", "spread", "dividend_yield"], _INTEREST),
    "volatility": 2.0,
    "confidence": 1.0,
    "warning": 1.000001,
    "hysteresis": 0.500001,
}
"""The fields that are fractions, and the size from which a bare number may well be percent."""
_ON_RATES = {"cap": ("strike", "shift"), "floor": ("strike", "shift"), "swaption": ("shift",)}


def ambiguous_from(field: str, kind: str) -> float | None:
    """None if this field, in this type of instrument, is not a fraction."""
    return _INTEREST if field in _ON_RATES.get(kind.lower(), ()) else _AMBIGUOUS_FROM.get(field)


def rate_units(instruments: Iterable[Instrument]) -> dict[str, str]:
    """By symbol, for curve nodes, implied volatilities and fixings."""
    units: dict[str, str] = {}
    for terms in instruments:
        if isinstance(terms, Grid):
            units |= dict.fromkeys(terms.nodes.values(), terms.units)
        for series in ("volatility", "fixing", "cmt_fixing"):
            if symbol := getattr(terms, f"{series}_symbol", None):
                units[symbol] = getattr(terms, f"{series}_units", "")
    return units


def quoted_rate(percent: float, declared: str | None, report: FileReport) -> float:
    """A close or a tick that has a percent sign."""
    units = declared or chosen("rates", report.path)
    if units is None:
        raise ValueError(
            f"{percent:g}% could be meant as {percent:g} or as {as_fraction(percent):g}; "
            "give --rates percent or --rates fraction, or the curve's terms in --instruments"
        )
    report.facts["percent signs"] = f"5% is {5 if units == 'percent' else 0.05}"
    return percent if units == "percent" else as_fraction(percent)


def bare_rate(value: float, field: str, threshold: float, report: FileReport) -> float:
    """A term that has no percent sign, as a fraction."""
    units = chosen("rates", report.path)
    if field == "confidence":  # 0.99% is no confidence, and nor is 9,900%
        return as_fraction(value) if value >= 50 else value
    if units == "percent":
        report.note(f"the {field} was read as percent")
        return as_fraction(value)
    if units is None and abs(value) >= threshold:
        raise ValueError(
            f"{value:g} could be {value:g}% or {100 * value:g}%; "
            "give --rates percent or --rates fraction, or write the percent sign"
        )
    return value
