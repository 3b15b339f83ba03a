"""The entry point."""

import io
import sys

import typer

from stream_risk.cli.commands import (
    audit,
    backtest,
    demo,
    diagnose,
    history,
    load,
    questions,
    risk,
    schema,
    serve,
    topics,
    users,
    watch,
)
from stream_risk.cli.logs import report_failure
from stream_risk.schema.errors import InputError, ServiceError

app = typer.Typer(
    help="Live portfolio VaR from Kafka, by the RiskMetrics methodology. Start with `demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    serve.up,
    serve.worker,
    serve.migrate,
    load.check,
    load.load,
    watch.watch,
    demo.replay,
    risk.risk,
    questions.explain,
    questions.stress,
    backtest.backtest,
    backtest.decay,
    diagnose.diagnose,
    questions.pretrade,
    audit.audit,
    history.record,
    history.report,
    topics.topics,
    schema.schema,
):
    app.command()(command)
app.add_typer(users.app, name="users")


def main() -> None:
    """Exits with 2 for bad input, and with 1 when a server fails."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show
    try:
        app(prog_name="stream-risk")
    except (InputError, ServiceError) as error:
        report_failure(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
