"""`risk`."""

from rich.console import Group
from rich.text import Text

from stream_risk.cli import options
from stream_risk.cli.reading import finish_reading, reads_files
from stream_risk.cli.render import tables
from stream_risk.cli.render.output import print_json
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError
from stream_risk.schema.results import Result


@reads_files
def risk(
    prices: options.Prices,
    positions: options.Positions,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    limits: options.Limits = None,
    scenarios: options.Scenarios = None,
    as_of: options.AsOf = None,
    model: options.Models = None,
    confidence: options.Confidences = None,
    horizon: options.Horizons = None,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Compute VaR and expected shortfall from files. No broker is needed.

    It runs the worker's engine, so the figures are those that the service would publish.
    """
    from stream_risk.cli.offline import read_batch
    from stream_risk.files.records.reader import read_scenarios

    settings = read_settings(
        config, models=model, confidences=confidence, horizons=horizon, base_currency=base_currency
    )
    saved = read_scenarios(scenarios or [])
    batch = read_batch(settings, prices, positions, instruments, ticks, as_of, limits)
    finish_reading()
    results = batch.results(saved)
    if not results:
        raise InputError("every position is dated after --as-of")
    if json:
        print_json(results)
    else:
        tables.show(tables.report(results))
        if any(result.limits for result in results):
            tables.show(_limits(results))


def _limits(results: list[Result]) -> Group:
    rows, problems = tables.table("Limit", "Book", "Measure", "Figure", "Amount", "State"), []
    for result in results:
        for use in result.limits:
            figure = "-" if use.value is None else tables.amount(use.value, 2)
            amount, state = tables.amount(use.limit, 2), use.state + " !" * bool(use.problems)
            rows.add_row(Text(use.id), Text(result.book), use.measure, figure, amount, state)
            problems += [
                Text(f"! {use.id}: {kind}: {', '.join(names)}")
                for kind, names in use.problems.items()
            ]
    return Group(Text(), rows, *problems)
