"""Servers for the tests, and the `server` mark that keeps their tests out of `make quick`.

A test gets the mark by using one of SERVER_FIXTURES, even through another fixture. One that starts
a server by itself, or runs `up` or `demo`, needs `@pytest.mark.server`.
"""

import fcntl
import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.samples", "tests.cluster")

from stream_risk import kernels  # noqa: E402
from stream_risk.local import servers  # noqa: E402
from tests import apache_kafka  # noqa: E402
from tests.cluster import Cluster  # noqa: E402

SERVER_FIXTURES = {"broker", "browser", "embedded", "listeners", "needs_apache_kafka", "redises"}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart():
    if os.environ.get("STREAM_RISK_REQUIRE_KAFKA") and (reason := apache_kafka.why_unavailable()):
        pytest.exit(f"Apache Kafka is required, but {reason}", returncode=1)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if not SERVER_FIXTURES.isdisjoint(item.fixturenames):
            item.add_marker("server")


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold the time, as gzip's do, and parallel processes must agree on every name."""
    return argname if isinstance(val, bytes) else None


def is_quick(config):
    return config.getoption("markexpr") == "not server"


def pytest_terminal_summary(terminalreporter, config):
    if is_quick(config):
        return
    reason = apache_kafka.why_unavailable()
    terminalreporter.write_line(
        f"SKIPPED Apache Kafka ({reason}): the streaming tests use the embedded broker instead"
        if reason
        else "The streaming tests use Apache Kafka."
    )


@pytest.fixture(scope="session", autouse=True)
def _no_servers_in_quick_tests(pytestconfig):
    def refuse(name, *_, **__):
        pytest.fail(f"this test starts {name}, so give it @pytest.mark.server")

    with pytest.MonkeyPatch.context() as patch:
        if is_quick(pytestconfig):
            patch.setattr(servers, "server", refuse)
        yield


@pytest.fixture(scope="session", autouse=True)
def _apart_from_other_processes(pytestconfig):
    """Under xdist, processes never choose the same port, and take turns to fetch Kafka."""
    xdist = getattr(pytestconfig, "workerinput", {"workerid": "gw0", "workercount": 1})
    own, count = int(xdist["workerid"].removeprefix("gw")), xdist["workercount"]
    any_port, any_classpath = servers.free_port, apache_kafka.classpath

    def free_port():
        # A port is free until its server binds it, seconds later. Linux offers only odd ones.
        return next(port for port in iter(any_port, None) if port // 2 % count == own)

    def classpath():
        with apache_kafka.POM.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return any_classpath()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(servers, "free_port", free_port)
        patch.setattr(apache_kafka, "classpath", classpath)
        yield


@pytest.fixture(scope="session")
def broker():
    if apache_kafka.why_unavailable():
        port = servers.free_port()
        with servers.broker(port):
            yield f"127.0.0.1:{port}"
    else:
        with apache_kafka.running() as address:
            yield address


@pytest.fixture
def needs_apache_kafka():
    if reason := apache_kafka.why_unavailable():
        pytest.skip(f"needs Apache Kafka: {reason}")


@pytest.fixture
def cluster(broker):
    port = servers.free_port()
    with servers.redis(port), Cluster(broker, f"redis://127.0.0.1:{port}/0") as cluster:
        yield cluster


@pytest.fixture(scope="module", params=["plain", "compiled"])
def loops(request):
    """Runs a module's tests with each set of kernels."""
    plain = kernels.active = kernels.Kernels()
    assert request.param == "plain" or kernels.use_compiled()
    yield kernels.active
    kernels.active = plain
