"""The deployment files and the manual, as the tests read them."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
RUNBOOK = ROOT / "docs/how-to/runbook.md"
OPERATIONS_PAGES = [
    ROOT / "docs" / page
    for page in ("how-to/deploy.md", "how-to/secure.md", "reference/monitoring.md")
]


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def alert_rules():
    groups = read_yaml(DEPLOY / "prometheus" / "alerts.yml")["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}


def dashboard():
    return json.loads((DEPLOY / "grafana" / "dashboards" / "stream-risk.json").read_text())


def documented(pattern):
    text = "".join(page.read_text() for page in OPERATIONS_PAGES)
    found = re.findall(pattern, text, re.MULTILINE)
    assert found, f"the operations pages have nothing that matches {pattern}"
    return found
