"""The symbol of a table of prices that names none."""

from collections.abc import Collection

from stream_risk.files.choices import all_chosen, chosen
from stream_risk.files.formats.grid import Grid
from stream_risk.files.formats.sources import EXTENSIONS


def series_name(grid: Grid, held: Collection[str]) -> str:
    path = grid.account.path
    if name := chosen("series-name", path):
        return name
    while path.suffix.lower() in EXTENSIONS:
        path = path.with_suffix("")
    name = path.name.removesuffix(" Historical Data")
    if grid.sheet and (grid.sheet in held or "*" in all_chosen("sheet", grid.account.path)):
        name = grid.sheet
    alike = [symbol for symbol in held if symbol.casefold() == name.casefold()]
    name = alike[0] if len(alike) == 1 else name
    grid.account.facts["symbols"] = (
        f"{name}, from the name of the file or sheet (see --series-name)"
    )
    return name
