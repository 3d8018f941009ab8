"""What an access token, and a ward limit, add to the GET of a risk.

    python -m benchmarks.tokens [--trials 1000]

The callers take turns in a shuffled order, so that all meet the same load. A process checks a token
in full only the first time, so the dearest case, a new token for every request, is timed too.
"""

import random
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from statistics import median

import orjson
import typer
from joserfc import jwt
from joserfc.jwk import RSAKey

from app.access.keys import create_key
from app.access.principal import Role
from app.store.times import utc_now
from benchmarks.live import Bed, hardware, live_service

_CALLERS = {
    "read, every ward": (Role.READ, "*"),
    "read, one ward": (Role.READ, "ICU"),
    "clinician, one ward": (Role.CLINICIAN, "ICU"),
}


@contextmanager
def issuer_of(key: RSAKey) -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            """One document serves for discovery and for the keys."""
            self.send_response(200)
            self.end_headers()
            keys = [key.as_dict(private=False)]
            self.wfile.write(orjson.dumps({"issuer": url, "jwks_uri": url, "keys": keys}))

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield url
        server.shutdown()


def main(trials: int = 1000) -> None:
    print(hardware())
    key = RSAKey.generate_key(2048, {"kid": "1"})
    with (
        issuer_of(key) as issuer,
        live_service(WARDWATCH_OIDC_ISSUER=issuer, WARDWATCH_OIDC_AUDIENCE="wardwatch") as live,
    ):
        live.client.put("/v1/patients/bed-0", json={"ward": "ICU"}).raise_for_status()
        live.post(Bed("bed-0", 0).history(utc_now(), 24, 0))
        live.wait_until_scored()
        callers = []
        for name, (role, ward) in _CALLERS.items():
            with live.services.engine.begin() as connection:
                callers.append(
                    (name, "key", [create_key(connection, name, role, [ward]).text] * trials)
                )
            claims = {"iss": issuer, "aud": "wardwatch", "exp": int(time.time()) + 3600}
            claims |= {"sub": name, "roles": [role.value], "wards": [ward]}
            header = {"alg": "RS256", "kid": "1"}
            tokens = [jwt.encode(header, claims | {"jti": str(n)}, key) for n in range(trials + 1)]
            callers += [(name, "token", [tokens.pop()] * trials), (name, "new token", tokens)]
        taken, order = defaultdict(list), random.Random(0)
        for trial in range(trials):
            for name, kind, texts in order.sample(callers, len(callers)):
                headers, started = {"Authorization": f"Bearer {texts[trial]}"}, time.perf_counter()
                live.client.get("/v1/patients/bed-0/risk", headers=headers).raise_for_status()
                taken[name, kind].append(1000 * (time.perf_counter() - started))

    for name in _CALLERS:
        by_key, same, new = (median(taken[name, kind]) for kind in ("key", "token", "new token"))
        added = f"a token {same - by_key:+.2f} ms, a new one each time {new - by_key:+.2f} ms"
        print(f"{name:<20} a key {by_key:.2f} ms, {added} (medians)")


if __name__ == "__main__":
    typer.run(main)
