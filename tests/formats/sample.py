"""The input behind the stored samples. `python -m tests.formats.sample` writes this format's.

A released sample is never written again: a later release must open it as it is.
"""

import asyncio
import base64
import json
from pathlib import Path

from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.storage.formats import FORMAT
from stream_risk.streaming.storage.model_table import ModelTable
from tests import samples, scenarios
from tests.intake import SOURCES, Intake

FOLDER = Path(__file__).parent
SETTINGS = {"window": 4, "history": 10, "min_history": 4, "warm_up_days": 0}
FRAME = samples.prices(scenarios.SYMBOLS, days=12).round(2)
FRAME[["R1", "R5"]] -= 97
TICKS = [samples.tick("A", 101), samples.tick("B", 99), samples.tick("B", 9, "10:01")]
OPENING = [
    {"book": book, "symbol": symbol, "quantity": 5, "time": samples.at("10:00", "2024-03-04")}
    for book, symbols in {"f/x": ("A", "B", "FUT", "EUR"), "f/z": ("BOND", "PUT")}.items()
    for symbol in symbols
]
TRADE = {"book": "f/y", "symbol": "B", "change": 2, "price": 98, "fx_rate": 0.01, "trade_id": "T1"}
TRADE["time"] = samples.at("10:00")
LATER = TRADE | {"trade_id": "T2", "change": -7}
"""It is in the journal, and not in the checkpoint."""
LIMIT = {"id": "L", "book": "f", "measure": "gross_exposure", "limit": 10}


def sample():
    intake, tables = Intake(**SETTINGS), {"checkpoints": {}, "models": {}}
    intake.send("instruments", scenarios.INSTRUMENTS)
    intake.send("scenarios", scenarios.SCENARIOS)
    intake.send("closes", samples.closes(FRAME))
    intake.send("positions", OPENING, TRADE)
    intake.send("ticks", TICKS)
    intake.send("limits", LIMIT)
    alert = intake.state.engine.alerts.opening["L"]
    intake.send("acknowledgements", {"alert_id": alert.id, "by": "Risk", "comment": "Seen"})

    def writer(table):
        async def write(items):
            table.update(items)

        return table, write

    saver = checkpoints.Checkpoints(*writer(tables["checkpoints"]), intake.state, SOURCES, 7)
    asyncio.run(saver.save(lambda: asyncio.sleep(0)))
    history = intake.state.engine.market.history
    models = ModelTable(*writer(tables["models"]), intake.state.engine.market)
    change = history.changes.restated(history.day, models.outdated(), history.counts, history.sums)
    models.put(change, change.sums)
    asyncio.run(models.flush())
    intake.send("positions", LATER)
    stored = {
        name: {k.decode(): _text(v) for k, v in table.items()} for name, table in tables.items()
    }
    return stored | {"journal": [_text(entry) for entry in intake.journal]}


def _text(value):
    return base64.b64encode(value).decode()


if __name__ == "__main__":
    (FOLDER / f"format-{FORMAT}.json").write_text(json.dumps(sample(), indent=1) + "\n")
