"""Apache Kafka and Redis with TLS, passwords and access rules, as in docs/how-to/secure.md."""

import asyncio
import base64
import json
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import trustme
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.admin import CreateAclsRequest
from cryptography.hazmat.primitives import serialization

from stream_risk.local import servers
from tests.apache_kafka import Node
from tests.operations.programs import program
from tests.operations.shipped import documented

KAFKA_PASSWORD, REDIS_PASSWORD = "kafka-s3cret-9f41", "redis s3cret/@#-77c2"

_LISTENERS = """
listeners={listeners},CONTROLLER://127.0.0.1:{{controller}}
advertised.listeners={advertised}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,\
SASL:SASL_SSL,MUTUAL:SSL,ASTRAY:PLAINTEXT
ssl.keystore.type=PEM
ssl.keystore.location={folder}/server.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/ca.pem
ssl.principal.mapping.rules=RULE:^.*CN=([a-z]+).*$/$1/,DEFAULT
listener.name.mutual.ssl.client.auth=required
listener.name.sasl.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl.oauthbearer.sasl.jaas.config={modules}.oauthbearer.OAuthBearerLoginModule \
required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="risk";
listener.name.sasl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.sasl.plain.sasl.jaas.config={modules}.plain.PlainLoginModule required {users};
listener.name.sasl.scram-sha-256.sasl.jaas.config={modules}.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.sasl.jaas.config={modules}.scram.ScramLoginModule required;
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
"""

# The protocol's codes.
_RESOURCES = {"Topic": 2, "Group": 3}
_OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
_LITERAL, _PREFIXED, _ALLOW = 3, 4, 3


def write_certificates(folder):
    """Files with a key hold its certificate too. The client's key is also apart."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    server = authority.issue_cert("127.0.0.1")
    # Java reads only PKCS #8 keys.
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
    client = authority.issue_cert("worker.test", common_name="worker")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")


@contextmanager
def kafka(folder):
    """Gives each listener's address. PLAINTEXT is the administrator's.

    ASTRAY is plain text, but advertises the address of a listener with TLS.
    """
    addresses = {name: f"127.0.0.1:{servers.free_port()}" for name in ("SASL", "MUTUAL", "ASTRAY")}
    addresses["PLAINTEXT"] = "127.0.0.1:{port}"
    advertised = addresses | {"ASTRAY": addresses["MUTUAL"].replace("127.0.0.1", "localhost")}
    properties = _LISTENERS.format(
        listeners=",".join(f"{name}://{address}" for name, address in addresses.items()),
        advertised=",".join(f"{name}://{address}" for name, address in advertised.items()),
        folder=folder,
        modules="org.apache.kafka.common.security",
        users=" ".join(f'user_{user}="{KAFKA_PASSWORD}"' for user in ("worker", "feed", "guest")),
    )
    scram = [
        f"--add-scram=SCRAM-SHA-{bits}=[name={user},password={KAFKA_PASSWORD}]"
        for bits in (256, 512)
        for user in ("worker", "feed")
    ]
    node = Node(folder, properties, scram)
    with node.running():
        yield addresses | {"PLAINTEXT": node.address}


def token(user, scope="risk", seconds=600):
    """An unsigned JWT, which is what Kafka's own validator takes without an identity provider."""
    claims = {
        "sub": user,
        "scope": scope,
        "iat": int(time.time()) - 1,
        "exp": time.time() + seconds,
    }
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


@contextmanager
def token_endpoint(seconds):
    """A stand-in for an identity provider. Gives its URL, and a list of the tokens it granted."""
    granted = []

    class Grants(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic "))
            user, _, secret = login.decode().partition(":")
            if (secret, form["grant_type"]) != (KAFKA_PASSWORD, ["client_credentials"]):
                return self.send_error(401)
            granted.append(token(user, *form.get("scope", ["none"]), seconds))
            self.send_response(200)
            self.end_headers()
            answer = {"access_token": granted[-1], "token_type": "Bearer", "expires_in": seconds}
            self.wfile.write(json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Grants) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/token", granted
        finally:
            server.shutdown()


def grant_documented_acls(address, prefix, leaving_out=None):
    """Exactly the rows of the manual's table, so that the tests show them to be enough."""
    rows = documented(r"^\| (Worker|Feed) \| (Topic|Group) (.+) \| (.+) \|$")

    async def grant():
        admin = AIOKafkaAdminClient(bootstrap_servers=address)
        await admin.start()
        try:
            for user, resource, names, operations in rows:
                for name in re.findall(r"`risk(\.[\w*]+)`", names) * (resource != leaving_out):
                    for operation in operations.split(", "):
                        request = CreateAclsRequest(
                            _RESOURCES[resource],
                            prefix + name.rstrip("*"),
                            _PREFIXED if name.endswith("*") else _LITERAL,
                            f"User:{user.lower()}",
                            "*",
                            _OPERATIONS[operation],
                            _ALLOW,
                        )
                        [(code, _)] = (await admin._send_request(request)).creation_responses
                        assert code == 0
        finally:
            await admin.close()

    asyncio.run(grant())


@contextmanager
def redis(folder, client_certificates):
    """Gives its address. The embedded Valkey is built without TLS."""
    port = servers.free_port()
    [rule] = documented(r"^ACL SETUSER risk on >PASSWORD (.+)$")
    options = {
        "bind": "127.0.0.1",
        "port": 0,
        "tls-port": port,
        "tls-cert-file": folder / "server.pem",
        "tls-key-file": folder / "server.pem",
        "tls-ca-cert-file": folder / "ca.pem",
        "tls-auth-clients": "yes" if client_certificates else "no",
        "requirepass": REDIS_PASSWORD,
        "save": "",
    }
    command = [
        program("redis-server"),
        *(str(p) for n, v in options.items() for p in (f"--{n}", v)),
    ]
    command += ["--user", "risk", "on", f">{REDIS_PASSWORD}", *rule.split()]
    with servers.server("Redis", command, port):
        yield f"127.0.0.1:{port}"
