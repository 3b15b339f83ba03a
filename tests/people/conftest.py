"""The tests share one firm. Each that changes limits has limits of its own."""

import pytest

pytest.register_assert_rewrite("tests.people.firm", "tests.web.desk")

from stream_risk.local import servers  # noqa: E402
from tests.people import issuer  # noqa: E402
from tests.people.firm import Firm  # noqa: E402
from tests.web.conftest import browser, page  # noqa: E402, F401
from tests.web.desk import BrowsedCluster  # noqa: E402


@pytest.fixture(scope="package")
def firm(broker, tmp_path_factory):
    port, path = servers.free_port(), tmp_path_factory.mktemp("people") / "users.json"
    with (
        issuer.running() as local,
        servers.redis(port),
        BrowsedCluster(broker, f"redis://127.0.0.1:{port}/0") as cluster,
    ):
        yield Firm(cluster, local, path)
