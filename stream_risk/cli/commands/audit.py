"""`audit`."""

import asyncio
import logging
import sys

from stream_risk.cli import options
from stream_risk.cli.logs import configure_logging
from stream_risk.cli.render.output import print_records
from stream_risk.schema.spreadsheet import audit_csv


@options.flag_groups
def audit(kafka: options.Kafka, json: options.Json = False) -> None:
    """Print every limit change, alert and acknowledgement as CSV, oldest first.

    It reads Kafka, so it needs no worker and no Redis.
    """
    from stream_risk.streaming.kafka.audit import audit_trail

    configure_logging(logging.WARNING)
    entries = asyncio.run(audit_trail(kafka.settings()))
    if json:
        print_records(entries)
    else:
        sys.stdout.buffer.write(audit_csv(entries))
