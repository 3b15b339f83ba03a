"""TLS, passwords and access rules, against Apache Kafka and Redis."""

import asyncio
import json
from urllib.parse import quote

import pytest
import redis

import stream_risk as sr
from stream_risk.local import servers
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.connections import check_redis, kafka_options, redis_client
from stream_risk.streaming.runtime.admin import create_missing, prepare_topics
from tests import apache_kafka, samples
from tests.cluster import Cluster, eventually, run_command
from tests.operations import secured
from tests.operations.secured import KAFKA_PASSWORD, REDIS_PASSWORD
from tests.operations.service import environment, worker

WRONG = "wrong-s3cret-51d0"


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    secured.write_certificates(folder)
    return folder


@pytest.fixture(scope="module")
def listeners(pem):
    if reason := apache_kafka.why_unavailable():
        pytest.skip(f"needs Apache Kafka: {reason}")
    with secured.kafka(pem) as addresses:
        yield addresses


@pytest.fixture(scope="module")
def redises(pem):
    with secured.redis(pem, False) as tls, secured.redis(pem, True) as mutual:
        yield {"TLS": tls, "MUTUAL": mutual}


def sasl(listeners, pem, mechanism="SCRAM-SHA-512", user="worker"):
    return {
        "broker": listeners["SASL"],
        "kafka_tls": True,
        "kafka_ca_file": str(pem / "ca.pem"),
        "kafka_sasl_mechanism": mechanism,
        "kafka_username": user,
        "kafka_password": KAFKA_PASSWORD,
    }


def certificate(server, pem):
    files = {"ca": "ca.pem", "cert": "client.pem", "key": "client.key"}
    return {f"{server}_{kind}_file": str(pem / name) for kind, name in files.items()}


@pytest.mark.parametrize("way", ["scram", "plain", "certificate"])
def test_a_worker_and_load_work_with_only_the_documented_rights(
    way, listeners, redises, pem, tmp_path
):
    # The documented Redis user has only the keys that start with `risk:`.
    prefix, trust = "risk" if way == "scram" else way, {"redis_ca_file": pem / "ca.pem"}
    secured.grant_documented_acls(listeners["PLAINTEXT"], prefix)
    settings, feed = {
        "scram": (
            sasl(listeners, pem)
            | {"redis": f"rediss://risk@{redises['TLS']}/0", "redis_password": REDIS_PASSWORD},
            sasl(listeners, pem, "SCRAM-SHA-256", "feed"),
        ),
        "plain": (
            sasl(listeners, pem, "PLAIN")
            | {"redis": f"rediss://:{quote(REDIS_PASSWORD, safe='')}@{redises['TLS']}/0"},
            sasl(listeners, pem, "PLAIN", "feed"),
        ),
        "certificate": (
            (
                mutual := {"broker": listeners["MUTUAL"], "kafka_tls": True}
                | certificate("kafka", pem)
            )
            | {"redis": f"rediss://{redises['MUTUAL']}/0", "redis_password": REDIS_PASSWORD}
            | certificate("redis", pem),
            mutual,
        ),
    }[way]
    frame = samples.prices("AB")
    frame.to_csv(tmp_path / "prices.csv", index_label="date")
    (tmp_path / "positions.csv").write_text("book,symbol,quantity\nfirm,A,100\nfirm,B,-40\n")
    files = ["--prices", tmp_path / "prices.csv", "--positions", tmp_path / "positions.csv"]
    holdings = [{"book": "firm", "symbol": s, "quantity": q} for s, q in (("A", 100), ("B", -40))]
    expected = sr.risk(frame, holdings)["firm"]
    view = redis.Redis.from_url(
        f"rediss://{redises['MUTUAL' if way == 'certificate' else 'TLS']}",
        password=REDIS_PASSWORD,
        ssl_ca_certs=pem / "ca.pem",
        ssl_certfile=pem / "client.pem",
        ssl_keyfile=pem / "client.key",
    )

    def settled():
        value = view.get(f"{prefix}:book:firm")
        assert value
        samples.assert_same(json.loads(value), expected)

    with view, worker(settings | trust | {"prefix": prefix, "checkpoint_interval": 0.2}) as service:
        service.wait_for("/ready", 200)
        loaded = run_command("load", *files, env=environment(feed | {"prefix": prefix}))
        assert loaded.returncode == 0, loaded.stderr
        eventually(settled)
        eventually(lambda: service.metric("checkpoints_total"))
        assert service.stop() == 0
        assert {entry["level"] for entry in service.entries} == {"info"}
        assert "s3cret" not in service.log + loaded.stdout + loaded.stderr


def oauth(listeners, pem, url):
    return sasl(listeners, pem, "OAUTHBEARER") | {
        "kafka_token_url": url,
        "kafka_token_scope": "risk",
    }


def test_a_worker_outlives_its_oauth_tokens_and_load_takes_one_from_a_file(
    listeners, pem, tmp_path
):
    secured.grant_documented_acls(listeners["PLAINTEXT"], "oauth")
    frame = samples.prices("AB")
    frame.to_csv(tmp_path / "prices.csv", index_label="date")
    (tmp_path / "token").write_text(secured.token("feed") + "\n")
    feed = sasl(listeners, pem, "OAUTHBEARER") | {"kafka_token_file": tmp_path / "token"}
    del feed["kafka_username"], feed["kafka_password"]
    trade, port = {"book": "firm", "symbol": "A", "change": 10, "price": 100.0}, servers.free_port()
    with (
        servers.redis(port),
        Cluster(listeners["PLAINTEXT"], f"redis://127.0.0.1:{port}", "oauth") as cluster,
        secured.token_endpoint(seconds=10) as (url, granted),
        worker(cluster.settings | oauth(listeners, pem, url)) as service,
    ):
        service.wait_for("/ready", 200)
        at_start = len(granted)
        prices = ["--prices", tmp_path / "prices.csv"]
        loaded = run_command("load", *prices, env=environment(feed | {"prefix": "oauth"}))
        assert loaded.returncode == 0, loaded.stderr
        # The broker closes each connection when its token expires.
        eventually(lambda: len(granted) > at_start)
        cluster.send("positions", trade)
        cluster.settles_on(sr.risk(frame, [trade]))
        assert not [secret for secret in ("s3cret", *granted) if secret in service.log]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kafka_password": WRONG}, "endpoint answered 401.*Check kafka_token_url, kafka_username"),
        ({"kafka_token_scope": "other"}, "refused the token.*Check the token's scope"),
        ({"kafka_token_url": None, "kafka_token_file": "absent"}, "No such.*kafka_token_file"),
    ],
)
def test_a_token_that_fails_is_explained(changes, words, listeners, pem):
    with secured.token_endpoint(600) as (url, _), pytest.raises(ServiceError, match=words):
        asyncio.run(prepare_topics(Settings(**oauth(listeners, pem, url) | changes)))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"kafka_sasl_mechanism": "OAUTHBEARER"}, "needs one of them"),
        ({"kafka_token_file": "token"}, "must be OAUTHBEARER"),
        (
            {"kafka_sasl_mechanism": "OAUTHBEARER", "kafka_token_url": "http://login.invalid/"}
            | {"kafka_username": "worker", "kafka_password": WRONG},
            "must use https",
        ),
        ({"redis_sentinels": "127.0.0.1:26379"}, "give both"),
        ({"redis_sentinels": "127.0.0.1", "redis_primary": "risk"}, "HOST:PORT"),
    ],
)
def test_half_a_way_to_connect_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        Settings(**given)


NO_SASL = dict.fromkeys(["kafka_sasl_mechanism", "kafka_username", "kafka_password"])
NO_TLS = {"kafka_tls": False, "kafka_ca_file": None}


@pytest.mark.parametrize(
    ("listener", "changes", "words"),
    [
        ("SASL", {"kafka_password": WRONG}, "invalid credentials.*Check kafka_username and"),
        (
            "SASL",
            {"kafka_password": WRONG, "kafka_sasl_mechanism": "PLAIN"},
            "Invalid username or password.*Check kafka_username and",
        ),
        ("SASL", {"kafka_ca_file": "other-ca.pem"}, "verify failed.*Check kafka_ca_file"),
        ("SASL", {"kafka_ca_file": None}, "verify failed.*Check kafka_ca_file"),
        ("SASL", NO_SASL | NO_TLS, "closed the connection.*needs kafka_tls"),
        ("SASL", NO_TLS, "closed the connection.*needs kafka_tls"),
        ("SASL", NO_SASL, "closed the connection.*or kafka_sasl_mechanism"),
        ("MUTUAL", NO_SASL, "needs kafka_cert_file"),
        ("PLAINTEXT", NO_SASL, "that this listener has TLS"),
        ("PLAINTEXT", NO_TLS, "Check kafka_sasl_mechanism"),
        ("ASTRAY", NO_SASL | NO_TLS, "advertised.listeners"),
    ],
)
def test_each_wrong_way_into_kafka_names_the_setting(
    listener, changes, words, listeners, pem, monkeypatch, caplog
):
    monkeypatch.chdir(pem)
    settings = Settings(**sasl(listeners, pem) | {"broker": listeners[listener]} | changes)
    with pytest.raises(
        ServiceError, match=f"cannot reach Kafka at {settings.broker}.*{words}"
    ) as e:
        asyncio.run(prepare_topics(settings))
    assert "s3cret" not in str(e.value) + caplog.text


def test_a_certificate_for_another_host_name_is_refused(listeners, pem):
    renamed = {"broker": listeners["SASL"].replace("127.0.0.1", "localhost")}
    with pytest.raises(ServiceError, match=r"Hostname mismatch.*names its host"):
        asyncio.run(create_missing(Settings(**sasl(listeners, pem) | renamed)))


def test_a_user_with_no_rights_is_pointed_to_the_acls(listeners, pem):
    with pytest.raises(ServiceError, match=r"topic risk\.\w+\. Check the ACLs"):
        asyncio.run(prepare_topics(Settings(**sasl(listeners, pem, "PLAIN", "guest"))))


def test_a_worker_that_may_not_join_its_group_is_told_so(listeners, pem):
    secured.grant_documented_acls(listeners["PLAINTEXT"], "alone", leaving_out="Group")
    with pytest.raises(ServiceError, match=r"join the group alone\.workers\. Check the ACLs"):
        asyncio.run(prepare_topics(Settings(**sasl(listeners, pem), prefix="alone")))


def test_a_worker_with_a_wrong_password_exits_without_showing_it(listeners, redises, pem):
    wrong = {"kafka_password": WRONG, "redis": f"redis://:{WRONG}@{redises['TLS']}"}
    with worker(sasl(listeners, pem) | wrong) as service:
        assert service.process.wait(60) == 1
        assert "Check kafka_username and kafka_password" in service.entries[-1]["message"]
        assert "s3cret" not in service.log


@pytest.mark.parametrize(
    ("url", "changes", "words"),
    [
        ("rediss://{TLS}", {"redis_password": WRONG}, "Check redis_password"),
        (f"rediss://risk:{WRONG}@{{TLS}}", {}, "Check redis_password"),
        ("rediss://{TLS}", {"redis_password": None}, "Check redis_password"),
        ("rediss://{TLS}", {"redis_ca_file": "other-ca.pem"}, "Check redis_ca_file"),
        ("rediss://localhost:{port}", {}, "Hostname mismatch"),
        ("redis://{TLS}", {"redis_ca_file": None}, "whether it needs TLS"),
        ("rediss://{MUTUAL}", {}, "needs redis_cert_file"),
    ],
)
def test_each_wrong_way_into_redis_names_the_setting(
    url, changes, words, redises, pem, monkeypatch, caplog
):
    monkeypatch.chdir(pem)
    url = url.format(port=redises["TLS"].split(":")[1], **redises)
    right = {"redis": url, "redis_ca_file": "ca.pem", "redis_password": REDIS_PASSWORD}
    settings = Settings(**right | changes)

    async def check():
        async with redis_client(settings) as client:
            await check_redis(client, settings)

    asyncio.run(check())
    [message] = caplog.messages
    assert message.startswith("cannot reach Redis at ")
    assert words in message
    assert "s3cret" not in message


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"ca": "absent.pem"}, r"_ca_file: cannot use absent.pem \(No such file"),
        ({"ca": "client.key"}, r"_ca_file: cannot use client.key \(not PEM"),
        ({"cert": "server.pem", "key": "client.key"}, "the key is another certificate's"),
        ({"key": "client.key"}, "_key_file: needs"),
    ],
)
def test_an_unusable_file_is_named_before_any_connection(files, words, pem, monkeypatch):
    monkeypatch.chdir(pem)
    for server, client in (("kafka", kafka_options), ("redis", redis_client)):
        chosen = {f"{server}_{kind}_file": name for kind, name in files.items()}
        with pytest.raises(InputError, match=words) as refusal:
            client(Settings(kafka_tls=True, redis="rediss://127.0.0.1", **chosen))
        assert str(refusal.value).startswith(server)


@pytest.mark.parametrize("query", ["ssl_cert_reqs=none", "s3cret=1", "socket_timeout=s3cret"])
def test_a_redis_url_cannot_turn_checks_off_or_carry_unknown_options(query):
    with pytest.raises(InputError, match="redis: the URL") as refusal:
        redis_client(Settings(redis=f"rediss://127.0.0.1/0?{query}"))
    assert "s3cret" not in str(refusal.value)
