"""The closes of the symbols that are fixings, of a floating rate or of an average."""

from datetime import date
from math import isnan

from stream_risk.market.hours.session import is_weekday
from stream_risk.market.market import Market
from stream_risk.schema.inputs.instruments import Units


class Published:
    """Each symbol is read once, so this is valid until one of them has a new or corrected close."""

    def __init__(self, market: Market) -> None:
        """Read the closes of `market` when they are first asked for."""
        self._market, self.base_currency = market, market.settings.base_currency
        self._rates: dict[tuple[str, Units], dict[date, float]] = {}
        self._closes: dict[str, dict[date, float]] = {}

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
            scale, closes = 100 if units == "percent" else 1, self.closes(symbol).items()
            self._rates[symbol, units] = {day: c / scale for day, c in closes if abs(c) < scale}
        return self._rates[symbol, units]

    def closes(self, symbol: str) -> dict[date, float]:
        """The closes of `symbol` as they were sent, oldest first. They are not to be changed."""
        if symbol not in self._closes:
            closes, number = self._market.closes, self._market.universe.numbers[symbol]
            self._closes[symbol] = {
                date.fromordinal(day): float(row[number])
                for day in closes.calendar
                if number < len(row := closes.rows[day]) and not isnan(row[number])
            }
        return self._closes[symbol]

    def has_calendar(self, number: int) -> bool:
        """Whether the holidays of the symbol `number` are known."""
        return bool(self._market.timetable.market(number))

    def trading_days(self, number: int, first: date, last: date) -> list[date]:
        """The weekdays from `first` to `last` on which the symbol `number` should have a close."""
        hours, days = (
            self._market.timetable.of(number),
            range(first.toordinal(), last.toordinal() + 1),
        )
        return [date.fromordinal(day) for day in days if is_weekday(day) and hours.trades(day)]
