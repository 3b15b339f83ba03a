"""The guide's worked addition works, and the manual's paths lead somewhere."""

import os
import re
import shutil
import subprocess
import sys

from tests.docs.pages import ROOT, code_blocks


def test_the_worked_addition_passes_its_own_test_in_a_copy_of_the_package(tmp_path):
    blocks = code_blocks("docs/how-to/contribute.md")
    module, test = (text for language, text in blocks if language == "python")
    shutil.copytree(ROOT / "stream_risk", tmp_path / "stream_risk")
    (tmp_path / "stream_risk/pricing/families/equity_forwards.py").write_text(module, "utf-8")
    [name] = re.findall(r"^def (test_\w+)", test, re.MULTILINE)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", f"{test}\n{name}()"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_page_that_is_named_outside_the_manual_exists():
    folders = ("stream_risk", "benchmarks", "deploy", "examples")
    paths = [ROOT / "README.md", ROOT / "docker-compose.yml"]
    paths += [path for folder in folders for path in (ROOT / folder).rglob("*.*")]
    texts = (p.read_text("utf-8") for p in paths if p.suffix in {".md", ".py", ".toml", ".yml"})
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.(?:md|png)", text)}
    assert "docs/how-to/runbook.md" in named
    assert [page for page in named if not (ROOT / page).exists()] == []
