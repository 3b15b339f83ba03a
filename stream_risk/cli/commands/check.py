"""`check`."""

from stream_risk.cli import options
from stream_risk.cli.reading import reads_files
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError


@reads_files
def check(
    prices: options.MaybePrices = None,
    positions: options.MaybePositions = None,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    scenarios: options.Scenarios = None,
    limits: options.Limits = None,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Show how each file is understood, and what is doubtful in it. Nothing is sent.

    It reports gaps, flat runs, suspected splits, and holdings with no prices.
    """
    from stream_risk.cli.checkup import examine
    from stream_risk.cli.offline import FILE_FLAGS, Files
    from stream_risk.cli.render.checkup_report import print_lines, print_report

    files = Files(prices, positions, instruments, ticks, scenarios, limits)
    if not any(files):
        raise InputError(f"nothing to check: give {FILE_FLAGS}")
    checkup = examine(read_settings(config, base_currency=base_currency), files)
    (print_lines if json else print_report)(checkup)
    if checkup.errors:
        raise InputError("\nerror: ".join(checkup.errors))
