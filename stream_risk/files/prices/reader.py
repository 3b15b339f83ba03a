"""Files of daily closes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import Dates
from stream_risk.files.cells.numbers import Numbers, Percent, as_number, currency_code, currency_of
from stream_risk.files.cells.rates import quoted_rate, rate_units
from stream_risk.files.cells.table import as_name, cell_at
from stream_risk.files.choices import chosen, chosen_rows
from stream_risk.files.formats.grid import Line, Row
from stream_risk.files.formats.reader import tables
from stream_risk.files.prices.clean import clean_closes
from stream_risk.files.prices.layout import Layout, lay_out
from stream_risk.files.prices.series import check_ratios, check_signs, join_spellings
from stream_risk.files.reports import FileReport, quoted
from stream_risk.schema.decoding import NAMES
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Instrument, Stock
from stream_risk.schema.inputs.positions import PositionRecord
from stream_risk.schema.inputs.prices import PriceHistory, check_daily

Watch = Callable[[Iterable[Row]], Iterable[Row]]

# This many rows in a run, each a week or more after the last, are not holidays.
_SPARSE_RUN = 6
_RECENT_ROWS = 512
_MIDPOINTS = {"prc"}
"""Under these headings, a negative price is the midpoint of bid and ask."""


def read_prices(
    paths: Iterable[Path],
    holdings: Iterable[tuple[str, PositionRecord]] = (),
    watch: Watch = iter,
    instruments: Iterable[tuple[str, Instrument]] = (),
) -> PriceHistory:
    """The closes of all the files, which may overlap only where they agree.

    The symbols of `holdings` and `instruments` tell a ticker from a heading such as NAV, and the
    terms say what a percent sign means. Each file's rows pass through `watch`, to show progress.
    """
    history: PriceHistory = {}
    paths, terms = list(paths), [instrument for _, instrument in instruments]
    known = {symbol for _, record in holdings for symbol in record.symbols}
    declared = {symbol for one in terms for symbol in (one.symbol, *one.references())}
    known |= declared
    units = rate_units(terms)
    # Only a share cannot be worth less than nothing, and an undeclared symbol is taken for one.
    signed = {one.symbol for one in terms if not isinstance(one, Stock) or one.mapping != "log"}
    signed |= units.keys()
    sources: dict[str, FileReport] = {}
    for layout in tables(paths, "prices", partial(lay_out, known)):
        closes, report = _Closes(layout, units), layout.table.grid.report
        _check_spacing(sorted(closes.add_to(history, watch)), layout)
        sources |= dict.fromkeys(closes.priced, report)
        if negative := [s for s in closes.priced if s in closes.negative and s not in signed]:
            is_all = not known and 2 * len(negative) > len(closes.priced)
            marks = {headings.key(layout.table.header[c]) for c in layout.columns} <= _MIDPOINTS
            marks &= "closes" in report.facts
            check_signs(history, report, negative, negative if is_all else known, marks)
        held = [s for s in closes.priced if s in known or not known]
        check_ratios(history, report, (s for s in held if s not in declared))
    join_spellings(history, sources, known)
    if history:
        check_daily(history, ", ".join(map(str, paths)))  # a file for each month's end, say
    return history


class _Closes:
    def __init__(self, layout: Layout, units: Mapping[str, str]) -> None:
        self._layout, self._units, table = layout, units, layout.table
        self._grid = table.grid
        self._dates = Dates(table.grid, partial(table.cells, [layout.date]))
        self._numbers = Numbers(table.grid, partial(table.cells, layout.columns, layout.beside))
        self._keep = chosen("duplicates", table.grid.report.path)
        self._symbols: dict[str, str] = {}
        self._conflicts = 0
        self.priced: dict[str, str | None] = {}
        """The symbols that have a close, each with any currency that is stated."""
        self.negative: set[str] = set()

    def add_to(self, history: PriceHistory, watch: Watch) -> set[date]:
        """Returns the days that have a close."""
        days, count = self._add_columns(history) or self._add_rows(history, watch)
        report, priced = self._grid.report, self.priced
        report.currencies = {symbol: code for symbol, code in priced.items() if code}
        if not days and (taken := report.facts.get("closes")):
            raise InputError(f"{self._grid.name}: there are no prices {taken}; see --price-column")
        if self._conflicts:
            report.note(f"kept the {self._keep} of two prices for a date: {self._conflicts:,}")
        if days:
            report.facts["content"] = (
                f"closes {count:,}, symbols {len(priced):,}, days {len(days):,}, "
                f"from {min(days)} to {max(days)}"
            )
        return days

    def _add_columns(self, history: PriceHistory) -> tuple[set[date], int] | None:
        """Returns the days and the number of closes, or None if the table needs more care."""
        layout, grid = self._layout, self._grid
        head = [cells for _, cells in grid.head[layout.table.start :]]
        if not head or chosen_rows(grid.report.path):
            return None
        prices = (cell_at(cells, column) for cells in head for column in layout.columns)
        mark = "" if grid.keyed else self._numbers.mark_of(prices)
        if (clean := clean_closes(layout, mark, self._dates.day)) is None:
            return None
        if any(
            not own.keys().isdisjoint(history.get(d, {}).keys()) for d, own in clean.closes.items()
        ):
            return None
        for day, own in clean.closes.items():
            if history.setdefault(day, own) is not own:
                history[day] |= own
        self.priced = {name: self._currency(stated, "", n) for name, n, stated in clean.firsts}
        self.negative = clean.negative
        return set(clean.closes), sum(map(len, clean.closes.values()))

    def _add_rows(self, history: PriceHistory, watch: Watch) -> tuple[set[date], int]:
        read, days, count = self._numbers.read, set(), 0
        priced, currency = self.priced, self._layout.currency
        for line, cells, day, named in self._rows(watch):
            closes, before = history.get(day) or {}, count
            for column, symbol in named:
                try:
                    price = read(cells[column])
                except ValueError as fault:
                    price = self._rate(fault, line, symbol)
                if price is not None:
                    if symbol not in priced:
                        priced[symbol] = self._currency(
                            cell_at(cells, currency), cells[column], column
                        )
                    if price < 0:
                        self.negative.add(symbol)
                    count += 1
                    if closes.setdefault(symbol, price) != price:
                        closes[symbol] = self._either(
                            (line, cells), symbol, day, closes[symbol], price
                        )
            if count > before:
                history[day] = closes
                days.add(day)
        return days, count

    def _rows(self, watch: Watch) -> Iterator[tuple[Line, list[str], date, list[tuple[int, str]]]]:
        layout, symbols = self._layout, self._symbols
        named = list(layout.columns.items())
        for line, cells in watch(layout.table.rows()):
            try:
                day = self._dates.day(cells[layout.date])
            except ValueError as fault:
                raise InputError(f"{self._grid.place(line)}: {fault}") from None
            if layout.symbol is not None:
                if (cell := cells[layout.symbol]) not in symbols:
                    symbols[cell] = NAMES.parse(as_name(cell), f"{self._grid.place(line)}, symbol")
                named = [(named[0][0], symbols[cell])]
            yield line, cells, day, named

    def _currency(self, stated: str, price: str, column: int) -> str | None:
        """From a currency column, a sign beside the price, or the unit of a heading of closes."""
        heading = self._layout.table.header[column]
        if code := currency_code(stated):
            return code
        is_close = headings.key(heading) in (*headings.ADJUSTED, *headings.CLOSE)
        return currency_of(price) or (currency_of(heading) if is_close else None)

    def _rate(self, fault: ValueError, line: Line, symbol: str) -> float:
        try:
            if isinstance(fault, Percent):
                return quoted_rate(fault.value, self._units.get(symbol), self._grid.report)
            raise fault
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self._grid.place(line)}, {symbol}: {error}") from None

    def _either(self, row: Row, symbol: str, day: date, first: float, last: float) -> float:
        if self._keep:
            self._conflicts += 1
            return first if self._keep == "first" else last
        line, cells = row
        earlier, others = next(
            (at, others)
            for at, others, on, named in self._rows(iter)
            if on == day and symbol in dict(named).values()
        )
        source = "an earlier file" if earlier == line else f"{self._grid.unit} {earlier}"
        raise InputError(
            f"{self._grid.place(line)}: {symbol} has two prices on {day}, {last} here and {first} "
            f"in {source}; {self._advice(cells, others)}"
        )

    def _advice(self, cells: list[str], others: list[str]) -> str:
        """Where a column tells the two rows apart, their order says nothing of which is right."""
        table = self._layout.table
        for column, pair in enumerate(zip(cells, others, strict=True)):
            is_label = all(cell[:1].isalpha() and not as_number(cell) for cell in pair)
            if is_label and pair[0] != pair[1]:
                counts = Counter(cell for _, cell in table.cells([column]))
                rare, usual = sorted(pair, key=counts.__getitem__)
                return (
                    f"the column {quoted(table.header[column])} tells them apart. To keep the "
                    f"{quoted(usual)} rows, give --rows {headings.answer('ignore', rare)}"
                )
        return "give --duplicates first or --duplicates last"


def _check_spacing(days: list[date], layout: Layout) -> None:
    """Long histories often start with monthly rows, and daily ones can be followed by them."""
    grid, run, end = layout.table.grid, 0, 0
    check_daily(days, grid.name)
    for row, (earlier, later) in enumerate(pairwise(days), 1):
        run = run + 1 if (later - earlier).days >= 7 else 0
        end = row if run >= _SPARSE_RUN else end
    if end:
        cause = f"the rows up to {days[end]} are a week or more apart"
        if len(days) - end <= _RECENT_ROWS:
            raise InputError(f"{grid.name}: {cause}, and daily closes are needed; remove them")
        grid.report.note(f"{cause}, so use no figure that rests on them")
