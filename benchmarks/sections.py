"""The sections, in the order in which they run."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks import files
from benchmarks.engine import close, grid, growth, history, markets, passes, pretrade
from benchmarks.engine.options import repricing
from benchmarks.reference_load import Load
from benchmarks.report import Row
from benchmarks.service import day, feeds, latency, meanwhile, options, tenfold, throughput, web
from benchmarks.service.stage import Stage, staged

ENGINE: dict[str, Callable[[Load], Iterator[Row]]] = {
    "passes": passes.passes,
    "close": close.close,
    "pretrade": pretrade.pretrade,
    "markets": markets.markets,
    "option-passes": passes.passes_with_options,
    "repricing": repricing,
    "history": history.history,
    "american": grid.american,
    "callable": grid.callable_bonds,
    "growth": growth.growth,
    "files": files.reading,
}
SERVICE: dict[str, Callable[..., Iterator[Row]]] = {
    "start": day.start_of_day,
    "http": web.pretrade,
    "quiet": latency.quiet,
    "ticks": throughput.ticks_a_second,
    "feeds": feeds.feeds,
    "busy": latency.busy,
    "curve": latency.curve,
    "screens": web.screens,
    "meanwhile": meanwhile.meanwhile,
    "trades": throughput.trades_a_second,
    "memory": day.memory,
    "restarts": day.restarts,
    "options": options.options,
    "tenfold": tenfold.tenfold,
}
GROUPS = {"engine": list(ENGINE), "service": list(SERVICE)}


class Runner:
    """Starts the servers when a section first needs them, and leaves them to `cleanup`."""

    def __init__(self, load: Load, plot: Path, cleanup: ExitStack) -> None:
        self._load, self._cleanup = load, cleanup
        self._service = SERVICE | {"curve": partial(latency.curve, path=plot)}
        self._stage: Stage | Exception | None = None

    def run(self, name: str) -> Iterator[Row]:
        if name in ENGINE:
            return ENGINE[name](self._load)
        if self._stage is None:
            try:
                self._stage = self._cleanup.enter_context(staged(self._load))
            except Exception as error:
                self._stage = error
        if isinstance(self._stage, Exception):
            raise self._stage
        if self._stage.worker.process.poll() is not None:  # an earlier section has reported it
            self._stage.worker = self._stage.start_worker()
        return self._service[name](self._stage)
