"""The closes of the symbols that publish a floating rate."""

from datetime import date

from stream_risk.market.market import Market
from stream_risk.schema.inputs.instruments import Units


class Published:
    """Each symbol is read once, so this is valid until one of them has a new or corrected close."""

    def __init__(self, market: Market) -> None:
        """Read the closes of `market` when they are first asked for."""
        self._market, self.base_currency = market, market.settings.base_currency
        self._rates: dict[tuple[str, Units], dict[date, float]] = {}

    def rates(self, symbol: str, units: Units) -> dict[date, float]:
        """Read a symbol's closes as rates.

        Args:
            symbol: A symbol whose close of each date is the rate for that date.
            units: Whether 5% is quoted as 5 or as 0.05.

        Returns:
            Fractions by date, not to be changed. A close of 100% or more is in the wrong units, and
            is left out, so that it counts as missing.
        """
        if (symbol, units) not in self._rates:
            closes, number = self._market.closes, self._market.universe.numbers[symbol]
            scale = 100 if units == "percent" else 1
            self._rates[symbol, units] = {
                date.fromordinal(day): float(row[number]) / scale
                for day in closes.calendar
                if number < len(row := closes.rows[day]) and abs(row[number]) < scale
            }
        return self._rates[symbol, units]
