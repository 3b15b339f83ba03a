"""An OpenID Connect issuer on loopback. It signs with joserfc, which the product does not use."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

AUDIENCE = "stream-risk"


def new_key(name, algorithm="ES256"):
    said = {"kid": name, "use": "sig", "alg": algorithm}
    if algorithm == "ES256":
        return ECKey.generate_key("P-256", said)
    return RSAKey.generate_key(2048, said)


class LocalIssuer:
    def __init__(self, url):
        self.url, self.keys = url, [new_key("first")]
        self.described = {"issuer": url, "jwks_uri": f"{url}/keys"}
        self.up, self.fetches = True, 0

    def token(self, key=None, **claims):
        key = key or self.keys[0]
        usual = {"iss": self.url, "aud": AUDIENCE, "sub": "u-1", "exp": int(time.time()) + 3600}
        given = {name: value for name, value in (usual | claims).items() if value is not None}
        header = {"alg": key.alg, "kid": key.kid}
        return jwt.encode(header, given, key, algorithms=[key.alg])

    def answer(self, path):
        if path == "/realm/.well-known/openid-configuration":
            self.fetches += 1
            return self.described
        others = [{"kty": "unheard-of", "kid": "odd"}, "not a key"]
        return {"keys": [*others, *(key.as_dict(private=False) for key in self.keys)]}


@contextmanager
def running(tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.dumps(issuer.answer(self.path)).encode()
            self.send_response(200 if issuer.up else 503)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        issuer = LocalIssuer(f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}/realm")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield issuer
        server.shutdown()
