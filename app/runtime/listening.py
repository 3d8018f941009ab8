"""The socket that the API processes share, and whether they answer on it."""

import socket
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from model.errors import InputError


def bind(host: str, port: int) -> socket.socket:
    """Bound, but refusing connections until an API process starts to listen on it."""
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(choices, key=lambda c: c[0] != socket.AF_INET)
        listener = socket.socket(family, kind, protocol)
    except (OSError, UnicodeError):
        raise InputError(f"{host!r} is not an address of this machine.") from None
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise InputError(f"Cannot listen on {host} port {port}: {error.strerror}.") from None
    return listener


def local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def answers(url: str, path: str, seconds: float) -> bool:
    """Whether a GET of `path` is answered with 200."""
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=seconds)) as connection:
        try:
            connection.request("GET", path)
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
