"""`check` and `load`, which take the same files."""

from enum import StrEnum
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.cli.reading import reads_files
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError


@reads_files
def check(
    files: options.Files,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Show how each file is understood, and what is doubtful in it. Nothing is sent.

    It reports gaps, flat runs, suspected splits, and holdings with no prices.
    """
    from stream_risk.cli.file_check import examine, print_lines, print_report

    files.require_any("check")
    outcome = examine(read_settings(config, base_currency=base_currency), files)
    (print_lines if json else print_report)(outcome)
    if outcome.errors:
        raise InputError("\nerror: ".join(outcome.errors))


class Overlap(StrEnum):
    skip = "skip"
    send = "send"


@reads_files
def load(
    files: options.Files,
    kafka: options.Kafka,
    end_day: Annotated[
        bool,
        typer.Option(
            "--end-day/--keep-day-open", help="Whether the newest date's closes are complete."
        ),
    ] = True,
    overlap: Annotated[
        Overlap | None,
        typer.Option(help="For trades with no id that an earlier file of the same name had too."),
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Apply positions that were loaded before once more.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", help="Send each book whole, so that its other symbols go to zero."
        ),
    ] = False,
) -> None:
    """Publish files to Kafka: instruments, then closes, ticks, scenarios, positions and limits.

    Every file is read and checked before anything is sent. A second run changes nothing.
    """
    from stream_risk.cli.upload import upload

    files.require_any("load")
    upload(kafka.settings(), files, end_day, overlap.value if overlap else None, again, replace)
