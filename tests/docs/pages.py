"""The manual's pages, as the tests read them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def code_blocks(page):
    """The language and the text of each fenced block, in order."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
