import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.samples", "tests.cluster")

from stream_risk import kernels  # noqa: E402
from stream_risk.local import servers  # noqa: E402
from tests import apache_kafka  # noqa: E402
from tests.cluster import Cluster  # noqa: E402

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


def pytest_terminal_summary(terminalreporter):
    reason = apache_kafka.why_unavailable()
    terminalreporter.write_line(
        f"SKIPPED Apache Kafka ({reason}): the streaming tests use the embedded broker instead"
        if reason
        else "The streaming tests use Apache Kafka."
    )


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
