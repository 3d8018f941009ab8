"""Which addresses a webhook may be sent to.

An admin's key must not be a way into the hospital's network, so a host is either public or named
by whoever runs the service.
"""

import socket
from collections.abc import Callable, Collection
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import httpx

from model.errors import InputError

Resolver = Callable[[str], list[str]]

_SETTING = "WARDWATCH_WEBHOOK_ALLOWED_HOSTS"
_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Older releases of Python take some of these for global.
_SPECIAL = tuple(map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16")))


def look_up(host: str) -> list[str]:
    found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


def parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 2**16
        url.raw_host.decode("ascii").encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable:
        raise InputError("url: must be an http or https address with a host.")
    if url.userinfo:
        raise InputError("url: must not hold a user name or password; verify the signature.")
    return url


def permitted_addresses(
    url: httpx.URL, allowed_hosts: Collection[str], resolve: Resolver = look_up
) -> list[str]:
    """The addresses to connect to. OSError means that the name does not resolve at present.

    The sender connects to these and never looks the name up again, so a name that changes its
    answer between the check and the connection gains nothing.
    """
    host = url.raw_host.decode("ascii")
    if _bare(host) in map(_bare, allowed_hosts):
        return resolve(host)
    refusal = InputError(f"url: {host} is a private or loopback host, and not in {_SETTING}.")
    literal = _literal(_bare(host))
    if (literal and not is_public(literal)) or f".{_bare(host)}".endswith(".localhost"):
        raise refusal
    addresses = [str(literal)] if literal else resolve(host)
    if not all(is_public(ip_address(address)) for address in addresses):
        raise refusal
    return addresses


def is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        if address in _NAT64:
            return is_public(IPv4Address(int(address) & 0xFFFFFFFF))
        if address not in _GLOBAL_UNICAST:
            return False
    special = address.is_multicast or any(address in network for network in _SPECIAL)
    return address.is_global and not special


def _bare(host: str) -> str:
    return host.strip().strip("[]").rstrip(".").lower()


def _literal(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        pass
    try:
        # The system also takes `127.1`, `0x7f000001` and the like for addresses.
        return IPv4Address(socket.inet_aton(host))
    except OSError:
        return None
