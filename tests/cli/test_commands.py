"""The commands, run as processes."""

import json
import re
import signal
import socket
import subprocess

import pytest

import stream_risk as sr
from stream_risk.local import servers
from tests import samples
from tests.cluster import COMMAND, Cluster, run_command

FRAME = samples.prices("AB", days=300)


@pytest.fixture
def files(tmp_path):
    FRAME[["A"]].to_csv(tmp_path / "a.csv", index_label="date")
    FRAME[["B"]].to_csv(tmp_path / "b.csv", index_label="date")
    (tmp_path / "held.csv").write_text("book,symbol,quantity\nf/[red]x,A,1e9\nf/y,B,-5\nf/y,Z,1\n")
    prices = ["--prices", tmp_path / "a.csv", "--prices", tmp_path / "b.csv"]
    return [*prices, "--positions", tmp_path / "held.csv"]


HELD = {"f/[red]x": {"A": 1e9}, "f/y": {"B": -5, "Z": 1}}


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_risk_prints_a_record_per_book(files):
    flags = ["--model", "equal", "--confidence", 0.95, "--horizon", 10, "--as-of", "2024-02-01"]
    lines = run_command("risk", *files, *flags, "--json").stdout.splitlines()
    expected = sr.risk(FRAME, HELD, model="equal", confidence=0.95, horizon=10, as_of="2024-02-01")
    for line, result in zip(lines, expected.values(), strict=True):
        samples.assert_same(json.loads(line), result)


def test_risk_prints_whole_numbers_names_as_text_and_what_is_missing(files, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    table = run_command("risk", *files).stdout
    assert f"{sr.risk(FRAME, HELD)['f'].measure('lm-arch').es:,.2f}" in table
    assert "[red]x" in table
    assert re.search(r"! NOT COUNTED.*: Z", table)


def test_errors_are_one_line_with_no_traceback(files):
    nobody = f"127.0.0.1:{servers.free_port()}"
    for arguments, status, message in [
        (["risk", *files, "--confidence", 99], 2, "such as 0.99"),
        (["risk", *files, "--prices", "absent.csv"], 2, "absent.csv: No such file"),
        (["load"], 2, "nothing to load"),
        (["load", *files, "--broker", nobody], 1, f"cannot reach Kafka at {nobody}"),
        (["worker", "--port", 0, "--broker", nobody], 1, f"cannot reach Kafka at {nobody}"),
    ]:
        run = run_command(*arguments)
        assert (run.returncode, "Traceback" in run.stderr) == (status, False)
        assert message in run.stderr.splitlines()[-1]


@pytest.mark.server
def test_up_refuses_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = run_command("up", "--broker-port", 0, "--redis-port", port, "--port", 0)
    assert run.returncode == 1
    assert f"cannot start Redis on port {port}" in run.stderr


@pytest.mark.server
def test_up_serves_what_load_sends_and_stops_its_servers(files):
    flags = ["--broker-port", "0", "--redis-port", "0", "--port", "0"]
    with subprocess.Popen([*COMMAND, "up", *flags], stdout=subprocess.PIPE, text=True) as up:
        try:
            banner = "".join(up.stdout.readline() for _ in range(4))
            assert "keeps nothing on disk" in banner
            ports = [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", banner)]
            broker, redis = f"127.0.0.1:{ports[0]}", f"redis://127.0.0.1:{ports[1]}"
            with Cluster(broker, redis, "risk") as cluster:
                assert "600 to risk.closes" in cluster.load(*files).stdout
                cluster.settles_on(sr.risk(FRAME, HELD))
            up.send_signal(signal.SIGINT)
            assert up.wait(60) == 0
        finally:
            up.kill()
    assert [is_listening(port) for port in set(ports)] == [False] * 3


@pytest.mark.server
def test_the_demo_shows_var_rising_through_september_2008():
    run = run_command("demo", "--speed", 200, "--days", 22)
    assert (run.returncode, run.stderr) == (0, "")
    assert "SIMULATED" in run.stdout
    assert "closes to 2008-10-01" in run.stdout
    rows = [line.split() for line in run.stdout.splitlines() if line.startswith("    index")]
    first, last = (int(row[-3].replace(",", "")) for row in (rows[0], rows[-1]))
    assert last > 1.5 * first


def test_explain_and_stress_print_tables(files):
    flags = ["--benchmark", "f/y", "--correlate", "A", "--correlate", "B", "--since", "2024-02-01"]
    table = run_command("explain", *files, *flags).stdout
    assert f"VaR {sr.risk(FRAME, HELD)['f'].measure('ewma').var:,.0f}" in table
    for part in (
        "f/[red]x",
        "Diversification",
        "tracking error",
        "Since 2024-02-01",
        "Correlations",
    ):
        assert part in table
    table = run_command("stress", *files, "--shock", "A=-10%", "--by", "position").stdout
    assert re.search(r"\[red\]x.* -10,000,000,000", table)
    assert re.search(r"PARTIAL.*: Z", table)
    assert "C has no price" in run_command("stress", *files, "--shock", "C=+1").stderr


def test_load_refuses_prices_from_the_future(files, tmp_path):
    (tmp_path / "a.csv").write_text("date,A\n2362-01-02,1\n")
    run = run_command("load", *files, "--broker", f"127.0.0.1:{servers.free_port()}")
    assert (run.returncode, "2362-01-02, which is in the future" in run.stderr) == (2, True)
