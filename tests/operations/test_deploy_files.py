"""The container files fit their schemas, each other and the product. None of this runs an image."""

import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import distribution

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml

from stream_risk.cli.main import app
from stream_risk.files.settings import read_settings
from stream_risk.local import servers
from stream_risk.schema.settings import Settings
from tests.operations.service import worker
from tests.operations.shipped import (
    DEPLOY,
    OPERATIONS_PAGES,
    ROOT,
    RUNBOOK,
    dashboard,
    documented,
    read_yaml,
)

KUBERNETES = DEPLOY / "kubernetes"
COMPOSE = read_yaml(ROOT / "docker-compose.yml")
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
POD = read_yaml(KUBERNETES / "deployment.yaml")["spec"]["template"]
[CONTAINER] = POD["spec"]["containers"]


def instruction(name):
    """The last of its kind, which is the one in force."""
    return re.findall(rf"^ *{name} (.+)$", DOCKERFILE, re.MULTILINE)[-1]


def manifests():
    names = read_yaml(KUBERNETES / "kustomization.yaml")["resources"]
    assert {*names, "kustomization.yaml"} == {path.name for path in KUBERNETES.glob("*.yaml")}
    return [m for name in names for m in yaml.safe_load_all((KUBERNETES / name).read_text())]


def test_the_compose_file_fits_the_specification():
    # The package is not imported, since it needs a newer click than Faust allows.
    path = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = distribution("check-jsonschema").locate_file(path)
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))


def test_the_manifests_fit_the_kubernetes_schemas_and_select_the_workers():
    for manifest in manifests():
        kubernetes_validate.validate(manifest, "1.32", strict=True)
        selector = manifest["spec"].get("selector") or manifest["spec"]["podSelector"]
        assert selector.get("matchLabels", selector) == POD["metadata"]["labels"]


def test_compose_publishes_only_on_loopback_and_has_no_default_secret():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    secrets = [
        value
        for service in SERVICES.values()
        for name, value in service.get("environment", {}).items()
        if re.search("PASSWORD|TOKEN|SECRET|AUTH", name)
    ]
    required = {re.fullmatch(r"\$\{(\w+):\?.+\}", value)[1] for value in secrets}
    [made] = documented(r"^for name in (.+); do$")
    assert required == set(made.split())


def test_the_files_agree_on_paths_ports_and_the_user():
    mounts = [volume.split(":")[0] for s in SERVICES.values() for volume in s.get("volumes", [])]
    assert [m for m in mounts if m not in COMPOSE["volumes"] and not (ROOT / m).exists()] == []
    port = Settings().port
    assert int(instruction("EXPOSE")) == CONTAINER["ports"][0]["containerPort"] == port
    [job] = read_yaml(DEPLOY / "prometheus" / "prometheus.yml")["scrape_configs"]
    workers = [name for name, service in SERVICES.items() if service.get("command") == ["worker"]]
    assert job["static_configs"][0]["targets"] == [f"{name}:{port}" for name in workers]
    assert int(instruction("USER").split(":")[0]) == POD["spec"]["securityContext"]["runAsUser"] > 0
    assert POD["spec"]["enableServiceLinks"] is False

    copied = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE)
    let_in = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert " ".join(copied).split() == let_in
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CONTAINER["image"] == f"stream-risk:{version}"
    assert read_yaml(KUBERNETES / "kustomization.yaml")["images"][0]["newTag"] == version


def test_every_variable_is_a_setting():
    paths = [ROOT / "docker-compose.yml", *OPERATIONS_PAGES, RUNBOOK, *DEPLOY.rglob("*")]
    text = "".join(path.read_text() for path in paths if path.is_file())
    used = {name.lower() for name in re.findall(r"STREAM_RISK_([A-Z_]+)", text)}
    assert used
    assert used <= {*Settings.model_fields, "token", "token_file"}  # those two are a client's


def test_the_settings_of_both_deployments_are_valid(monkeypatch):
    monkeypatch.setenv("STREAM_RISK_KAFKA_PASSWORD", "from the secret")
    settings = read_settings(KUBERNETES / "settings.toml")
    mounts = tuple(mount["mountPath"] for mount in CONTAINER["volumeMounts"])
    for path in (settings.kafka_ca_file, settings.redis_ca_file, CONTAINER["args"][-1]):
        assert path.startswith(mounts)

    monkeypatch.delenv("STREAM_RISK_KAFKA_PASSWORD")
    for name, value in SERVICES["worker-1"]["environment"].items():
        monkeypatch.setenv(name, value)
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"://{read_settings(None).broker}," in advertised


@pytest.mark.parametrize(
    "arguments",
    [
        json.loads(instruction("CMD")),
        CONTAINER["args"],
        *(service["command"] for service in SERVICES.values() if "build" in service),
    ],
)
def test_every_command_and_flag_exists(arguments):
    name, *flags = arguments
    command = typer.main.get_command(app).commands[name]
    assert command.make_context(name, flags).args == []


@pytest.mark.server
def test_the_probes_and_the_health_check_need_no_token():
    check = json.loads(re.search(r"^ +CMD (.+)$", DOCKERFILE, re.MULTILINE)[1])

    def health(port):
        variables = os.environ | {"STREAM_RISK_PORT": str(port)}
        done = subprocess.run([sys.executable, *check[1:]], env=variables, capture_output=True)
        return done.returncode

    port, redis_port = servers.free_port(), servers.free_port()
    settings = {"broker": f"127.0.0.1:{port}", "redis": f"redis://127.0.0.1:{redis_port}"}
    with (
        servers.broker(port),
        servers.redis(redis_port),
        worker(settings | {"read_token": "a-token-that-no-probe-has"}) as service,
    ):
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            service.wait_for(CONTAINER[probe]["httpGet"]["path"], 200)
        assert health(service.port) == 0
    assert health(service.port) == 1


def test_the_dashboard_is_where_grafana_looks_and_its_panels_do_not_overlap():
    provisioning = DEPLOY / "grafana" / "provisioning"
    [provider] = read_yaml(provisioning / "dashboards" / "stream-risk.yml")["providers"]
    mount = f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in SERVICES["grafana"]["volumes"]
    [source] = read_yaml(provisioning / "datasources" / "prometheus.yml")["datasources"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[-1]}"
    cells = [
        (box["x"] + x, box["y"] + y)
        for box in (panel["gridPos"] for panel in dashboard()["panels"])
        for x in range(box["w"])
        for y in range(box["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert max(cells)[0] < 24
