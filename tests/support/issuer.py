"""An issuer that signs whatever a test asks for, counts its requests, and can be away."""

import json
import threading
import time
import uuid
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from fastapi.testclient import TestClient
from joserfc import jwk, jws, jwt

from app.endpoints.application import create_app

AUDIENCE = "wardwatch"
NURSE = {"sub": "u-17", "name": "Ada Obi", "roles": ["clinician"], "wards": ["ICU"]}


def new_signing_key(kind="RSA", size=2048, kid=None):
    return jwk.generate_key(kind, size, {"kid": kid or uuid.uuid4().hex})


def sign(key, claims, header=None):
    """A claim or a header field given as None is left out."""
    header = {"alg": "RS256", "typ": "JWT", "kid": key.kid} | (header or {})
    header, claims = ({k: v for k, v in d.items() if v is not None} for d in (header, claims))
    registry = jws.JWSRegistry(algorithms=[header["alg"]], strict_check_header=False)
    return jwt.encode(header, claims, key, registry=registry, default_type=None)


@contextmanager
def app_client(settings, **changes):
    app = create_app(settings.model_copy(update=changes))
    with TestClient(app, follow_redirects=False) as client:
        yield client


class Issuer:
    def __init__(self):
        self.keys = [new_signing_key()]
        self.requests = Counter()
        self.is_away = False
        self.answering = threading.Event()
        self.answering.set()
        # Given the form sent to the token endpoint, the status and the answer.
        self.grant = None
        self.metadata = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def settings(self):
        return {"oidc_issuer": self.url, "oidc_audience": AUDIENCE}

    def token(self, key=None, header=None, **claims):
        now = int(time.time())
        usual = {"iss": self.url, "aud": AUDIENCE, "iat": now, "exp": now + 600}
        return sign(key or self.keys[-1], usual | NURSE | claims, header)

    def _answer(self, path, form):
        self.requests[path] += 1
        self.answering.wait()
        if self.is_away:
            return 503, {}
        if path == "/keys":
            return 200, {"keys": [{"kty": "new"}, *(k.as_dict(private=False) for k in self.keys)]}
        if path == "/token":
            return self.grant(form)
        paths = {"jwks_uri": "keys", "authorization_endpoint": "auth", "token_endpoint": "token"}
        addresses = {name: f"{self.url}/{each}" for name, each in paths.items()}
        return 200, {"issuer": self.url} | addresses | self.metadata

    def _handler(self):
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
                status, document = answer(self.path, dict(parse_qsl(body)))
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(document).encode())

            do_POST = do_GET

            def log_message(self, *_):
                pass

        return Handler
