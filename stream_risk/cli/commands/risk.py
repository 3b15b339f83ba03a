"""`risk`."""

from stream_risk.cli import options
from stream_risk.cli.reading import finish_reading, reads_files
from stream_risk.cli.render import tables
from stream_risk.cli.render.output import print_json
from stream_risk.schema.errors import InputError


@reads_files
def risk(
    prices: options.Prices,
    positions: options.Positions,
    measures: options.Measures,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    limits: options.Limits = None,
    scenarios: options.Scenarios = None,
    as_of: options.AsOf = None,
    json: options.Json = False,
) -> None:
    """Compute VaR and expected shortfall from files. No broker is needed.

    It runs the worker's engine, so the figures are those that the service would publish.
    """
    from stream_risk.cli.offline import read_batch
    from stream_risk.files.records.reader import read_scenarios

    settings, saved = measures.settings(), read_scenarios(scenarios or [])
    files = options.Files(prices, positions, instruments, ticks, limits=limits)
    batch = read_batch(settings, files, as_of)
    finish_reading()
    results = batch.results(saved)
    if not results:
        raise InputError("every position is dated after --as-of")
    if json:
        print_json(results)
    else:
        tables.show(tables.report(results))
        if any(result.limits for result in results):
            tables.show(tables.limits(results))
