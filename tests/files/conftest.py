import logging
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture
def write(tmp_path):
    def write(content, name="f.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return [tmp_path / name]

    return write


@contextmanager
def own_logging():
    """`load` sets up logging for its whole process, and later commands would report through it."""
    root, hook = logging.getLogger(), sys.excepthook
    loggers = [root, *map(logging.getLogger, ("stream_risk", "aiokafka", "py.warnings"))]
    handlers, levels = root.handlers[:], [logger.level for logger in loggers]
    try:
        yield
    finally:
        root.handlers[:], sys.excepthook = handlers, hook
        logging.captureWarnings(False)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """A command in this process, from the folder that `write` fills: status, output and errors."""
    from stream_risk.cli.main import main

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", ["stream-risk", *map(str, arguments)])
        with own_logging(), pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run
