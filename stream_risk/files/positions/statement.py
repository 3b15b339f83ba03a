"""A table of positions while it is being read: its rows, and what its other columns mean."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from stream_risk.files.cells import headings
from stream_risk.files.cells.numbers import is_missing
from stream_risk.files.cells.table import as_name, cell_at
from stream_risk.files.formats.grid import Line
from stream_risk.files.positions.vocabulary import (
    CLUES,
    LOOSE_CLUES,
    MARKET_VALUE,
    NOTE_HEADING,
    TYPE_HEADING,
    Action,
    Status,
    action_of,
    class_of,
    is_advice,
    label_of,
    status_of,
)
from stream_risk.files.records.fields import Fields
from stream_risk.files.records.kinds import POSITIONS
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.settings import RiskSettings

_NO_SYMBOL = ("-", "--", "---", "–", "—", "n/a", "N/A", "null")
_CLASS = re.compile(r"type$|kind$|class|^art$")
_MOST_STATUSES = 30


@dataclass(slots=True)
class Row:
    line: Line
    cells: list[str]
    book: str
    symbol: str
    field: str
    """Which of quantity and change the amount is."""
    amount: float | None
    action: Action | None = None
    is_cancelled: bool = False
    """Whether it takes back the trade with its id."""


@dataclass
class Statement:
    layout: Layout
    terms: Mapping[str, Instrument]
    settings: RiskSettings
    rows: list[Row] = field(init=False)

    def __post_init__(self) -> None:
        table = self.table = self.layout.table
        self.columns, self.report = self.layout.columns, table.grid.report
        self.keys = [headings.key(heading) for heading in table.header]
        self.given = headings.chosen_columns(
            table.header, self.report.path, {*POSITIONS.forms, *CLUES}
        )
        taken = {*self.columns.values(), *self.given}
        self.unread = [column for column in range(len(self.keys)) if column not in taken]
        self.clues = {name: self._columns_of(name) for name in CLUES}
        """By the names of `CLUES`, with the best column first."""
        self.layout.beside += self.clues["value"] + self.clues["mark"] + self.clues["cash"]
        self.layout.beside += [c for c in self.unread if re.search("cost|price|gain", self.keys[c])]
        self.layout.dated = self.clues["when"]
        self.fields = Fields(POSITIONS, self.layout)
        self.is_dated = bool(self.columns.keys() & {"time", "date"} or self.clues["when"])
        self.is_valued = any(self.keys[column] in MARKET_VALUE for column in self.clues["value"])
        """Whether it has market values, as holdings do."""
        self._left_out: defaultdict[str, list[str]] = defaultdict(list)
        self.rows = [self._row(line, cells) for line, cells in table.rows()]
        self.clues["status"] = self._with_void_rows() or self.clues["status"]

    def _columns_of(self, clue: str) -> list[int]:
        shared = [self.columns[f] for f in ("price", "currency", "fx_rate") if f in self.columns]
        names = CLUES[clue]
        found = [column for column in self.unread + shared if self.keys[column] in names]
        found.sort(key=lambda column: names.index(self.keys[column]))
        if clue == "class":
            found += [c for c in self.unread if c not in found and _CLASS.search(self.keys[c])]
        elif not found and (loose := LOOSE_CLUES.get(clue)):
            found = [column for column in self.unread if loose.match(self.keys[column])]
        return [column for column, name in self.given.items() if name == clue] or found

    def _with_void_rows(self) -> list[int]:
        """Under any heading, a column that says Cancelled or Rejected gives the status."""
        for column in self.unread if "status" not in self.given.values() else ():
            key, cells = self.keys[column], {row.cells[column] for row in self.rows}
            if TYPE_HEADING.search(key) and "status" not in key:
                continue  # there, Expired is what became of an option
            found = (
                [status_of(cell) for cell in cells if cell] if len(cells) < _MOST_STATUSES else []
            )
            is_status = "stat" in key or 2 * sum(map(bool, found)) > len(found)
            is_void = Status.DEAD in found or (Status.CLOSED in found and "stat" in key)
            if is_void and is_status and "settle" not in key:
                return [column]
        return []

    def is_sure(self, column: int, clue: str) -> bool:
        """Whether the column's heading leaves no doubt that it is such a clue."""
        return self.keys[column] in CLUES[clue] or column in self.given

    def reported(self, row: Row, column: int) -> Action | None:
        """What a cell says was done, under a heading that may as well hold free text."""
        cell = row.cells[column]
        if label := label_of(cell):
            return label
        is_prose = NOTE_HEADING.search(self.keys[column]) or is_advice(cell, row.symbol)
        has_payments = any(
            c not in self.clues["value"] or not self.is_sure(c, "value") for c in self.clues["cash"]
        )
        return action_of(cell, at_start=True) if has_payments or not is_prose else None

    def trade_id(self, row: Row) -> str:
        return as_name(cell_at(row.cells, self.columns.get("trade_id")))

    def _row(self, line: Line, cells: list[str]) -> Row:
        book, symbol = (as_name(cell_at(cells, self.columns.get(f))) for f in ("book", "symbol"))
        amounts = self.fields.item(line, cells, only=("quantity", "change"))
        name, amount = next(iter(amounts.items()), ("quantity", None))
        row = Row(line, cells, book, symbol * (symbol not in _NO_SYMBOL), name, amount)
        if len(amounts) > 1:
            raise self.fault(
                row,
                "give either quantity (the holding) or change (a trade). If the change is in the "
                f"price, give --column {self.option('ignore', self.columns['change'])}",
            )
        return row

    def text(self, row: Row, clue: str) -> str:
        """From the best column that is filled."""
        cells = (row.cells[column] for column in self.clues[clue])
        return next((cell for cell in cells if not is_missing(cell)), "")

    def number(self, row: Row, clue: str) -> float | None:
        return next((number for _, number in self.numbers(row, clue)), None)

    def numbers(self, row: Row, clue: str) -> Iterable[tuple[int, float]]:
        """Each with its column. A cell that is no number is no evidence, and no fault."""
        for column in self.clues[clue]:
            if (number := self.fields.number_in(row.cells[column])) is not None:
                yield column, number

    def asset_class(self, row: Row) -> str:
        return next(filter(None, (class_of(row.cells[c]) for c in self.clues["class"])), "")

    def place(self, row: Row) -> str:
        return self.table.grid.place(row.line)

    def fault(self, row: Row, cause: str, column: int | None = None) -> InputError:
        heading = "" if column is None else f", {self.table.header[column]}"
        return InputError(f"{self.place(row)}{heading}: {cause}")

    def option(self, meaning: str, column: int) -> str:
        """The value of --column that gives a column this meaning, quoted for a shell."""
        return headings.answer(meaning, self.table.header[column])

    def leave_out(self, row: Row, reason: str, label: str = "") -> None:
        """Only notes it. The caller drops the row."""
        label = label or row.symbol or self.text(row, "name") or next(filter(None, row.cells))
        self._left_out[reason].append(f"{self.table.grid.unit} {row.line} {quoted(label)}")

    def note_left_out(self) -> None:
        for reason, rows in self._left_out.items():
            self.report.note_each(f"left out {reason}", rows)
