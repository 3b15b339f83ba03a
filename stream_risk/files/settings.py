"""Settings from a TOML file, then `STREAM_RISK_*` variables, then flags. The later one wins."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stream_risk.files.formats.text import read_text
from stream_risk.schema.errors import InputError, explain
from stream_risk.schema.settings import Settings

PREFIX = "STREAM_RISK_"


def read_settings(path: Path | None, **flags: Any) -> Settings:
    """A flag of None or an empty list was not given."""
    variables = {name: PREFIX + name.upper() for name in Settings.model_fields}
    sources = {
        str(path): _toml(path) if path else {},
        "the environment": {n: os.environ[v] for n, v in variables.items() if v in os.environ},
        "the command line": {n: value for n, value in flags.items() if value not in (None, [])},
    }
    try:
        return Settings(**{n: v for source in sources.values() for n, v in source.items()})
    except ValidationError as error:
        name = next(iter(error.errors()[0]["loc"]), None)
        place = next((p for p in reversed(sources) if name in sources[p]), "the settings")
        raise InputError(f"{place}: {explain(error)}") from None


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
