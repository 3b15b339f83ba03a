"""The users file, and tokens from an issuer that runs on loopback."""

import asyncio
import base64
import json
import os
import ssl
import time

import pytest
import trustme
from joserfc.jwk import OctKey

from stream_risk.schema.errors import InputError, ServiceError, validated
from stream_risk.schema.people import Caller, Grant
from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web import oidc
from stream_risk.web.board import Board
from stream_risk.web.directory import Directory
from tests.cluster import run_command
from tests.people import issuer as local
from tests.people.firm import OWN, add_user, gross, users
from tests.web.desk import WRITE


def test_a_role_covers_a_subtree_and_includes_the_lower_roles():
    caller = Caller((Grant.of("risk-manager:firm/a"), Grant.of("viewer:firm/b/x")))
    books = ["firm", "firm/a", "firm/a/y", "firm/ab", "firm/b", "firm/b/x", "firm/b/xy", "*", ""]
    assert list(filter(caller.sees, books)) == ["firm/a", "firm/a/y", "firm/b/x"]
    assert [b for b in books if caller.has("risk-manager", b)] == ["firm/a", "firm/a/y"]
    assert not caller.has("administrator")


def test_the_status_names_and_counts_only_the_callers_books(monkeypatch):
    board = Board(Worker(Settings()))
    monkeypatch.setattr(board, "out_of_date", lambda: {"firm", "firm/a/x", "firm/ab"})
    status = board.status(Caller((Grant.of("viewer:firm/a"),)))
    assert status.out_of_date == ["firm/a/x"]
    assert status.problems["books_behind"].endswith("for 1 book")
    assert "books_behind" not in board.status(Caller((Grant.of("viewer:firm/c"),))).problems


def test_the_file_holds_no_token_and_is_followed_as_it_changes(tmp_path):
    path = tmp_path / "users.json"
    first = add_user(path, "Ann", "viewer:firm/a")
    assert (first not in path.read_text(), path.stat().st_mode & 0o777) == (True, 0o600)
    path.chmod(0o640)
    directory = Directory(path)
    users(path, "roles", "ann", "--role=risk-manager:*", "--role=viewer:a:b")
    assert directory.find(first).grants == (("risk-manager", "*"), ("viewer", "a:b"))
    second = users(path, "token", "Ann")
    assert (directory.find(first), directory.find(second).name) == (None, "Ann")
    assert users(path, "list") == "Ann  risk-manager:*, viewer:a:b"
    assert path.stat().st_mode & 0o777 == 0o640

    whole = path.read_text()
    for spoil in (lambda: path.write_text(whole[:-9]), path.unlink):
        spoil()
        with pytest.raises(ServiceError, match="cannot read its users file"):
            directory.find(second)
    path.write_text(whole)
    assert directory.find(second)
    users(path, "remove", "Ann")
    assert directory.find(second) is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["add", "ANN", "--role=viewer:*"], "there is a user ANN already"),
        (["add", "Bob", "--role=viewer"], "roles.0: write ROLE:BOOK"),
        (["add", "Bob", "--role=boss:firm"], "one of viewer, risk-manager, administrator"),
        (["add", "Bob", "--role=viewer:firm/"], "each part of the path needs a name"),
        (["add", "Bob", "--role=viewer:firm/*"], "write viewer:firm, which covers"),
        (["add", "book change 1", "--role=viewer:*"], "changes that no user made"),
        (["add", "Ann (write token)", "--role=viewer:*"], "changes that no user made"),
        (["remove", "Bob"], "there is no user Bob"),
    ],
)
def test_a_bad_edit_is_refused_and_changes_nothing(tmp_path, arguments, words):
    add_user(path := tmp_path / "users.json", "Ann", "viewer:*")
    before = path.read_text()
    with pytest.raises(InputError, match=words):
        users(path, *arguments)
    assert path.read_text() == before


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"limit_approval": True}, "needs users_file or oidc_issuer"),
        ({"oidc_issuer": "https://login.test"}, "give both"),
        ({"oidc_issuer": "http://login.test", "oidc_audience": "a"}, "https://"),
        ({"oidc_algorithms": "RS256,HS256"}, "oidc_algorithms.1"),
        ({"oidc_roles": '{"tech": ["viewer"]}'}, "oidc_roles.tech.0"),
    ],
)
def test_unsafe_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        validated(Settings, **settings)


class Verifier:
    """The product's side, with a clock that the test moves."""

    def __init__(self, issuer, **more):
        self.now = 0
        settings = Settings(oidc_issuer=issuer.url, oidc_audience=local.AUDIENCE, **more)
        self._issuer = oidc.Issuer(settings, lambda: self.now)

    def __call__(self, token, after=0):
        self.now += after
        return asyncio.run(self._issuer.identify(token))


@pytest.fixture
def issuer():
    with local.running() as running:
        yield running


def test_claims_give_the_name_and_the_roles(issuer):
    issuer.keys.append(local.new_key("rsa", "RS256"))
    claims = {"preferred_username": "ann", "roles": ["viewer:firm/a", "offline_access", 7]}
    for key in issuer.keys:
        token = issuer.token(key, aud=["other", local.AUDIENCE], **claims)
        assert Verifier(issuer)(token) == Caller((Grant("viewer", "firm/a"),), "ann", "u-1")
    mapping = {"Risk team": ["risk-manager:firm", "viewer:*"]}
    verify = Verifier(issuer, oidc_roles_claim="realm.groups", oidc_roles=mapping)
    found = verify(issuer.token(realm={"groups": ["Risk team", "administrator:*"]}))
    assert (found.name, found.grants) == ("u-1", (("risk-manager", "firm"), ("viewer", "*")))


def test_a_token_that_is_not_the_issuers_for_this_service_and_now_is_refused(issuer):
    def encoded(value):
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    issuer.keys.append(local.new_key("unlisted algorithm", "RS512"))
    verify, (head, claims, signature) = Verifier(issuer), issuer.token().split(".")
    shared = OctKey.generate_key(256, {"alg": "HS256", "kid": "first"})
    for token, words in [
        (issuer.token(exp=int(time.time()) - 60), "expired"),
        (issuer.token(nbf=int(time.time()) + 600), "not yet valid"),
        (issuer.token(exp=None), "exp"),
        (issuer.token(sub=None), "sub"),
        (issuer.token(aud=None), "aud"),
        (issuer.token(aud="another service"), "Audience"),
        (issuer.token(iss=issuer.url[:-1]), "issuer"),
        (issuer.token(preferred_username="a\nb"), "cannot be a user's name"),
        (issuer.token(local.new_key("first")), "not signed by"),
        (issuer.token(issuer.keys[1]), "algorithm"),
        (issuer.token(shared), "algorithm"),
        (f"{encoded({'alg': 'none'})}.{claims}.", "algorithm"),
        (f"{encoded({'alg': ['ES256']})}.{claims}.", "algorithm"),
        (f"{head}.{encoded({'sub': 'u-2'})}.{signature}", "not signed by"),
        ("a.b.c", "header"),
    ]:
        with pytest.raises(InputError, match=words):
            verify(token)
    assert issuer.fetches == 1


def test_keys_rotate_and_outlast_an_outage_for_a_day(issuer):
    verify, old = Verifier(issuer), issuer.token()
    assert verify(old)
    issuer.keys = [local.new_key("second")]
    for _ in range(3):
        with pytest.raises(InputError, match="not signed by"):
            verify(issuer.token())
    assert issuer.fetches == 1
    assert verify(issuer.token(), after=oidc.RETRY_SECONDS)
    with pytest.raises(InputError, match="not signed by"):
        verify(old)

    issuer.up = False
    with pytest.raises(ServiceError, match="issuer's keys"):
        verify(issuer.token(local.new_key("third")), after=3600)
    assert verify(issuer.token())
    with pytest.raises(ServiceError, match="issuer's keys"):
        verify(issuer.token(), after=oidc.KEEP_SECONDS)
    issuer.up = True
    assert verify(issuer.token(), after=oidc.RETRY_SECONDS)


def test_a_withdrawn_key_is_dropped_though_no_token_names_a_new_one(issuer, monkeypatch):
    monkeypatch.setattr(oidc, "REFRESH_SECONDS", 0.05)
    monkeypatch.setattr(oidc, "RETRY_SECONDS", 0.01)

    async def run(token):
        verifier = oidc.Issuer(Settings(oidc_issuer=issuer.url, oidc_audience=local.AUDIENCE))
        keeping = asyncio.create_task(verifier.keep_keys())
        assert await verifier.identify(token)
        issuer.keys = []
        with pytest.raises(InputError, match="not signed by"):
            async with asyncio.timeout(30):
                while await verifier.identify(token):
                    await asyncio.sleep(0.01)
        keeping.cancel()

    asyncio.run(run(issuer.token()))


def test_discovery_must_be_the_issuers_own_and_over_tls_that_is_trusted(issuer, tmp_path, caplog):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(trusted := str(tmp_path / "ca.pem"))
    with local.running(tls) as secure:
        assert Verifier(secure, oidc_ca_file=trusted)(secure.token())
        for wrong, ca, words in [
            ({}, None, "certificate"),
            ({"jwks_uri": f"{issuer.url}/keys"}, trusted, "must use https"),
            ({"issuer": issuer.url}, trusted, "names the issuer"),
        ]:
            secure.described |= wrong
            with pytest.raises(ServiceError):
                Verifier(secure, oidc_ca_file=ca)(secure.token())
            assert words in caplog.records[-1].message


def test_removing_a_user_or_changing_their_roles_ends_their_stream(firm):
    api = firm[add_user(firm.path, "leaver", "viewer:firm")]
    for change, status in [(["roles", "--role=viewer:firm/a"], 403), (["remove"], 401)]:
        with api.stream() as events:
            next(events)
            users(firm.path, *change, "leaver")
            assert api.call("GET", "/books/firm").status == status
            assert len(list(events)) < 10


def test_a_stream_ends_when_its_jwt_expires(firm):
    nearly = int(time.time()) - 30 + 3  # 30 seconds are allowed for the difference of clocks
    api = firm[firm.issuer.token(roles=["desk-a"], exp=nearly, groups=["g" * 36] * 300)]
    with api.stream() as events:
        list(events)
    assert api.refusal("GET", "/me") == (401, "the token is refused: Signature has expired")


def test_by_comes_from_the_identity(firm):
    signed = firm.issuer.token(roles="openid risk", preferred_username="carol@firm.test")
    names = {"Ann": "Ann", signed: "carol@firm.test", WRITE: "Bob (write token)"}
    for who, name in names.items():
        (status,) = firm[who].post("/limits", gross("signed", OWN, 1e9, by="Bob"))
        said = firm[who].post("/acknowledgements", {"alert_id": firm.breach("own"), "by": "Bob"})
        assert (status["definition"]["by"], said["acknowledged"]["by"]) == (name, name)
    assert [row["by"] for row in firm.trail("signed")] == list(names.values())


def test_an_administrator_is_shown_who_has_roles_on_their_books(firm):
    found = {user["name"]: user["roles"] for user in firm["admin"].get("/users")}
    assert found.keys() == {"trader", "Ann", "Bob", "admin", "mixed", "chief"}
    assert found["chief"] == [{"role": "administrator", "book": "firm/a"}]
    assert found["mixed"] == [{"role": "viewer", "book": "firm/a"}]


def test_watch_shows_a_trader_their_desk(firm, tmp_path):
    (kept := tmp_path / "token").write_text(firm.issuer.token(roles=["desk-a"]) + "\n")
    variables = os.environ | {"STREAM_RISK_TOKEN_FILE": str(kept)}
    shown = run_command("watch", "--once", "--worker", firm[None].url, env=variables)
    names = [line.split()[0] for line in shown.stdout.splitlines() if line.strip()]
    assert (shown.returncode, "zebra" in shown.stdout) == (0, False)
    assert {"firm", "firm/a", "x"}.intersection(names) == {"firm/a", "x"}
