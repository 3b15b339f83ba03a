"""A real Prometheus, with the shipped files, scrapes a worker that `replay` has fed."""

import json
import math
import re
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest
import yaml

from stream_risk.local import servers
from stream_risk.schema.topics import Topics
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.runtime.admin import policies
from tests import samples
from tests.cluster import LOOPBACK_ONLY, Cluster, eventually, run_command
from tests.operations.programs import program
from tests.operations.service import worker
from tests.operations.shipped import DEPLOY, RUNBOOK, alert_rules, dashboard, documented, read_yaml

TOKEN = "a-read-token-for-the-tests"
FILES = DEPLOY / "prometheus"


@pytest.fixture(scope="module")
def running(broker):
    port = servers.free_port()
    with (
        servers.redis(port),
        Cluster(broker, f"redis://127.0.0.1:{port}/0") as cluster,
        worker(cluster.settings | {"read_token": TOKEN}) as service,
    ):
        service.wait_for("/ready", 200)
        played = replay(cluster)
        assert played.returncode == 0, played.stderr
        eventually(lambda: cluster.result("firm")["close_date"] == "2008-09-02")
        yield cluster, service


def replay(cluster):
    place = ["--broker", cluster.broker, "--prefix", cluster.prefix]
    return run_command("replay", "--days", 1, "--speed", 120, *place)


@contextmanager
def prometheus(target, folder):
    """Gives its API. Only the address, the token's file and the pace differ from the shipped."""
    config = read_yaml(FILES / "prometheus.yml")
    [job] = config["scrape_configs"]
    (folder / "token").write_text(TOKEN)
    job["authorization"]["credentials_file"] = str(folder / "token")
    job["static_configs"] = [{"targets": [target]}]
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(FILES / name) for name in config["rule_files"]]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    port = servers.free_port()

    def ask(route, **query):
        url = f"http://127.0.0.1:{port}/api/v1/{route}?{urlencode(query)}"
        with LOOPBACK_ONLY.open(url, timeout=30) as response:
            return json.load(response)["data"]

    command = [program("prometheus"), f"--config.file={folder}/prometheus.yml"]
    command += [f"--storage.tsdb.path={folder}/data", f"--web.listen-address=127.0.0.1:{port}"]
    with servers.server("Prometheus", command, port, patience=60):
        yield ask


def test_every_dashboard_query_and_rule_finds_data(running, tmp_path):
    cluster, service = running
    assert service.status("/metrics") == 401
    with prometheus(f"127.0.0.1:{service.port}", tmp_path) as ask:

        def values(query):
            return [float(found["value"][1]) for found in ask("query", query=query)["result"]]

        def firing():
            return {
                a["labels"]["alertname"] for a in ask("alerts")["alerts"] if a["state"] == "firing"
            }

        eventually(lambda: values("up") == [1])
        assert "StreamRiskRecordsRejected" not in firing()
        tight = {"id": "tight", "book": "firm", "measure": "gross_exposure", "limit": 1}
        cluster.send("ticks", b"not JSON")
        cluster.send("limits", tight)
        eventually(lambda: firing() == {"StreamRiskRecordsRejected", "StreamRiskLimitBreached"})

        queries = [t["expr"] for panel in dashboard()["panels"] for t in panel.get("targets", [])]
        assert queries
        for query in queries:
            query = query.replace("$job", "stream-risk").replace("$__rate_interval", "5m")
            eventually(lambda query=query: any(map(math.isfinite, values(query))), timeout=20)
        [job] = [v["query"] for v in dashboard()["templating"]["list"] if v["name"] == "job"]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", job).groups()
        assert ask(f"label/{label}/values", **{"match[]": metric}) == ["stream-risk"]

        rules = [rule for group in ask("rules")["groups"] for rule in group["rules"]]
        assert {r["name"]: r["health"] for r in rules} == dict.fromkeys(alert_rules(), "ok")
        # A quiet rule gives nothing, so it is each of its selectors that must find a series.
        for rule in rules:
            selectors = re.findall(
                r"\b(?:stream_risk_\w+|process_\w+|up)(?:\{.*?\})?", rule["query"]
            )
            assert selectors
            assert [selector for selector in selectors if not values(selector)] == []


def test_the_gauges_count_only_symbols_that_results_would_name(running):
    cluster, service = running

    def counts():
        return [service.metric("flawed_symbols", flaw=f) for f in ("unpriced", "refused_terms")]

    # The firm's cash, bonds and options have no prices of their own, and need none.
    assert "unpriced" not in cluster.result("firm")["quality"]
    eventually(lambda: service.metric("symbols") > 0 and counts() == [0, 0])
    cluster.send("positions", {"book": "firm", "symbol": "NEW", "quantity": 1})
    eventually(lambda: counts() == [1, 0])
    cluster.send("instruments", {"symbol": "NEW", "currency": "pounds"})
    eventually(lambda: counts() == [1, 1])


def test_new_names_in_the_input_make_no_new_series(running):
    cluster, service = running

    def flood(numbers):
        names, before = [f"secret{n}" for n in numbers], service.metric("rejected_total")
        limits = service.metric("limits")
        cluster.send("ticks", [samples.tick(name, 5.0, day="2008-09-03") for name in names])
        cluster.send(
            "positions", [{"book": f"firm/{n}", "symbol": n, "quantity": 1} for n in names]
        )
        cluster.send("limits", [{"id": n, "book": f"firm/{n}", "limit": 1} for n in names])
        cluster.send("closes", [{name: 1} for name in names])
        eventually(lambda: service.metric("rejected_total") == before + len(names))
        eventually(lambda: service.metric("limits") == limits + len(names))
        # A latency series appears with its topic's first record, and the topics are a fixed set.
        return {
            (s.name, *sorted(s.labels.items()))
            for s in service.samples()
            if "latency" not in s.name
        }

    few, many = flood(range(2)), flood(range(2, 200))
    assert many == few
    labels = [sample.labels for sample in service.samples()]
    assert "secret" not in str(labels)
    topics = {label["topic"] for label in labels if "topic" in label}
    assert topics <= policies(Topics.of(cluster.prefix)).keys()


def test_replay_refuses_a_prefix_that_is_in_use(running):
    cluster, _ = running
    closes = len(cluster.records("closes"))
    refused = replay(cluster)
    assert refused.returncode == 2
    assert f"{cluster.prefix}.closes already holds records" in refused.stderr
    assert len(cluster.records("closes")) == closes


def test_the_manual_lists_every_metric_and_no_other():
    exposed = {
        family.name.removeprefix("stream_risk_") + "_total" * (family.type == "counter")
        for family in Metrics().registry.collect()
        if family.name.startswith("stream_risk_")
    }
    assert set(documented(r"^\| `(\w+)` \| (?:counter|gauge|histogram) \|")) == exposed


def test_every_rule_has_a_unit_test_and_a_runbook_entry():
    cases = read_yaml(FILES / "alerts.test.yml")["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    for fires in (True, False):
        assert {c["alertname"] for c in checks if bool(c["exp_alerts"]) == fires} == set(
            alert_rules()
        )
    assert set(re.findall(r"^### (StreamRisk\w+)$", RUNBOOK.read_text(), re.M)) == set(
        alert_rules()
    )


@pytest.mark.parametrize(
    "arguments",
    ["test rules alerts.test.yml", "check config --syntax-only prometheus.yml kubernetes.yml"],
)
def test_promtool_passes(arguments):
    command = [program("promtool"), *arguments.split()]
    done = subprocess.run(command, cwd=FILES, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
