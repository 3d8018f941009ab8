"""One attempt to hand one event to one receiver, signed by the Standard Webhooks scheme."""

import asyncio
import base64
import secrets
import socket
import ssl
from collections.abc import Collection
from functools import cache

import httpx
from standardwebhooks import Webhook

from app.alerts.webhooks.addresses import Resolver, look_up, parse_url, permitted_addresses
from app.store.times import utc_now
from model.errors import InputError

TIMEOUT_SECONDS = 10.0
_CONNECT_SECONDS = 4.0


def new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


async def send(
    url: str,
    secret: str,
    event_id: str,
    body: str,
    allowed_hosts: Collection[str],
    *,
    resolve: Resolver = look_up,
    timeout_seconds: float = TIMEOUT_SECONDS,
) -> str | None:
    """None if the receiver answered 2xx; otherwise what went wrong, in a sentence."""
    try:
        # One deadline for the whole attempt: a receiver that trickles bytes cannot outlast it.
        async with asyncio.timeout(timeout_seconds):
            target = parse_url(url)
            addresses = await asyncio.to_thread(permitted_addresses, target, allowed_hosts, resolve)
            status = await _post(target, addresses, _signed(secret, event_id, body), body)
    except InputError as refusal:
        return str(refusal)
    except TimeoutError:
        return f"No answer within {timeout_seconds:g} seconds."
    except socket.gaierror:
        return "The host name does not resolve."
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        return f"The connection failed: {str(error)[:200] or type(error).__name__}."
    if 200 <= status < 300:
        return None
    redirect = ", and redirects are not followed" if 300 <= status < 400 else ""
    return f"The receiver answered {status}{redirect}."


def _signed(secret: str, event_id: str, body: str) -> dict[str, str]:
    now = utc_now()
    return {
        "content-type": "application/json",
        "user-agent": "Wardwatch",
        "webhook-id": event_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret).sign(event_id, now, body),
    }


async def _post(url: httpx.URL, addresses: list[str], headers: dict[str, str], body: str) -> int:
    timeout = httpx.Timeout(None, connect=_CONNECT_SECONDS)
    failure: httpx.HTTPError = httpx.ConnectError("the host has no address")
    # A proxy from the environment would make its own lookup, past the address check.
    async with httpx.AsyncClient(verify=_trust(), trust_env=False, timeout=timeout) as client:
        for address in addresses:
            try:
                async with client.stream(
                    "POST",
                    url.copy_with(host=address),
                    content=body.encode(),
                    headers={**headers, "host": url.netloc.decode("ascii")},
                    extensions={"sni_hostname": url.raw_host.decode("ascii")},
                ) as response:
                    return response.status_code
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                failure = error
    raise failure


@cache
def _trust() -> ssl.SSLContext:
    """The system's authorities, or those in SSL_CERT_FILE: hospitals run their own."""
    return ssl.create_default_context()
