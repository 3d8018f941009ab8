"""Reads WARDWATCH_REDIS_URL once, so that Celery and our own client reach Redis the same way."""

import inspect
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from redis import ConnectionPool, Redis
from redis.backoff import NoBackoff
from redis.connection import SSLConnection, parse_url
from redis.retry import Retry

from model.errors import InputError

_NAME = "WARDWATCH_REDIS_URL"
_TIMEOUTS = {"socket_timeout": 2.0, "socket_connect_timeout": 2.0}
# Those that Celery takes too.
_SHARED = (
    *_TIMEOUTS,
    *("socket_keepalive", "retry_on_timeout", "health_check_interval", "client_name"),
)
_ADDRESS = ("connection_class", "host", "port", "path", "db", "username", "password")
_TLS = [name for name in inspect.signature(SSLConnection).parameters if name.startswith("ssl_")]
_VERIFIED = {"ssl_cert_reqs": "required", "ssl_check_hostname": True}


def read_url(url: str) -> dict[str, Any]:
    """The options of a redis-py connection. No error repeats the URL, which holds a password."""
    shape = f"{_NAME} must look like redis://host:6379/0, rediss://host:6379/0 or unix:///path."
    try:
        given, path = parse_url(url), urlsplit(url).path.strip("/")
    except ValueError as error:
        names_an_option = str(error).startswith("Invalid value for")
        raise InputError(f"{_NAME}: {error}" if names_an_option else shape) from None
    if "path" not in given and (url.lower().startswith("unix:") or (path and not path.isdigit())):
        raise InputError(shape)
    is_tls = given.get("connection_class") is SSLConnection
    for name, value in given.items():
        if name in _TLS and not is_tls:
            raise InputError(f"{_NAME}: {name} needs a URL that begins with rediss://.")
        if name not in (*_ADDRESS, *_SHARED, *_TLS):
            raise InputError(f"{_NAME}: there is no option {name[:40]!r}.")
        if (name in _TIMEOUTS and not 0 < value < 86_400) or (name == "db" and value < 0):
            raise InputError(f"{_NAME}: {name} is out of range.")
    options = {"db": 0, **_TIMEOUTS, **(_VERIFIED if is_tls else {}), **given}
    if is_tls:
        _check_tls(options)
    return options


def _check_tls(options: dict[str, Any]) -> None:
    if options["ssl_cert_reqs"] not in ("required", "optional", "none"):
        raise InputError(f"{_NAME}: ssl_cert_reqs must be required, optional or none.")
    for name in options.keys() & {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}:
        try:
            Path(options[name]).read_bytes()
        except OSError as error:
            raise InputError(f"{_NAME}: cannot read {name}: {error.strerror}.") from None


def redis_client(url: str) -> Redis:
    """Connects on first use, and once more at once if the connection has gone."""
    return Redis.from_pool(ConnectionPool(**read_url(url), retry=Retry(NoBackoff(), 1)))


def celery_settings(url: str) -> dict[str, Any]:
    """Given the URL itself, Celery would verify no certificate, and fail on most options."""
    options = read_url(url)
    user, password = (quote(options.get(name, ""), safe="") for name in ("username", "password"))
    login = f"{user}:{password}@" if user or password else ""
    if "path" in options:
        broker = f"redis+socket://{login}{quote(options['path'])}?virtual_host={options['db']}"
    else:
        host = options.get("host", "localhost")
        host = f"[{host}]" if ":" in host else host
        broker = f"redis://{login}{host}:{options.get('port', 6379)}/{options['db']}"
    return {
        "broker_url": broker,
        "broker_use_ssl": {name: options[name] for name in _TLS if name in options},
        "broker_transport_options": {name: options[name] for name in _SHARED if name in options},
    }
