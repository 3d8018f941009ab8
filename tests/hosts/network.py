"""Hosts in network namespaces of their own, joined by a router that can cut, delay and drop.

Nothing is added to the machine's own network, and no namespace has a way out to it.
"""

import ctypes
import fcntl
import json
import os
import select
import struct
import subprocess
import threading
import time
import uuid
from collections import deque
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.needs import lacking

# Reserved for documentation, and so nobody's.
SUBNET = "192.0.2.0/24"
_ROUTER_ADDRESS = "192.0.2.254"
_ROUTER = "router"
_OWN_NAMESPACE = Path("/proc/thread-self/ns/net")
_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _BARE_PACKETS = 0x400454CA, 0x1001
_SLOW_TABLE = 100

_libc = ctypes.CDLL(None, use_errno=True)


class Network:
    """A fault is on `ways`, each a pair of the sending host and the receiving one."""

    def __init__(self, hosts):
        self.addresses = {host: f"192.0.2.{number}" for number, host in enumerate(hosts, 1)}
        self._namespaces = {}

    def __enter__(self):
        with ExitStack() as self._exits:
            self._build()
            self._exits = self._exits.pop_all()
        return self

    def __exit__(self, *_):
        self._exits.close()

    @contextmanager
    def inside(self, host):
        """This thread is on the host meanwhile. Sockets, threads and processes made then stay."""
        with _OWN_NAMESPACE.open() as before:
            _enter(self._namespaces[host])
            try:
                yield
            finally:
                _enter(before)

    @contextmanager
    def cut(self, ways, percent=100):
        """Drops packets in silence, as a broken switch does. Fails if there was none to drop."""
        table = f"ip cut_{uuid.uuid4().hex}"
        pairs = ", ".join(" . ".join(self.addresses[host] for host in way) for way in ways)
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rule = f'iifname != "slow" ip saddr . ip daddr {{ {pairs} }} {chance} counter drop'
        chain = f"chain forward {{ type filter hook forward priority 0; {rule}; }}"
        self.run(_ROUTER, "nft -f -", f"table {table} {{\n{chain}\n}}\n")
        try:
            yield
            listed = json.loads(self.run(_ROUTER, f"nft --json list table {table}"))
            counter = listed["nftables"][-1]["rule"]["expr"][-2]["counter"]
            assert counter["packets"], f"nothing tried to pass {ways}"
        finally:
            self.run(_ROUTER, f"nft delete table {table}")

    @contextmanager
    def delay(self, ways, seconds):
        """Through a relay of our own, as many kernels are built without netem."""
        rules = [f"iif {a} to {self.addresses[b]} lookup {_SLOW_TABLE}" for a, b in ways]
        with self.inside(_ROUTER):
            line = _DelayLine("slow", seconds)
        with line:
            route = f"route add {SUBNET} dev slow table {_SLOW_TABLE}"
            self._ip(_ROUTER, "link set slow up", route, *(f"rule add {rule}" for rule in rules))
            try:
                yield
            finally:
                self._ip(_ROUTER, *(f"rule del {rule}" for rule in rules))
        assert line.packets, f"nothing tried to pass {ways}"

    def run(self, host, command, stdin=None):
        with self.inside(host):
            done = subprocess.run(
                command.split(), input=stdin, capture_output=True, text=True, timeout=60
            )
        assert not done.returncode, f"{command}: {done.stderr}"
        return done.stdout

    def _ip(self, host, *commands):
        self.run(host, "ip -batch -", "\n".join(commands) + "\n")

    def _build(self):
        for host in (_ROUTER, *self.addresses):
            self._namespaces[host] = self._exits.enter_context(_new_namespace())
        with self.inside(_ROUTER):
            # A delayed packet comes back in by another interface than its sender's.
            wanted = {"ip_forward": "1", "conf/all/rp_filter": "0", "conf/default/rp_filter": "0"}
            for setting, value in wanted.items():
                Path("/proc/sys/net/ipv4", setting).write_text(value)
        for host, address in self.addresses.items():
            theirs = f"/proc/{os.getpid()}/fd/{self._namespaces[host].fileno()}"
            self._ip(
                _ROUTER,
                f"link add name {host} type veth peer name eth0 netns {theirs}",
                f"address add {_ROUTER_ADDRESS} peer {address} dev {host}",
                f"link set dev {host} up",
            )
            self._ip(
                host,
                f"address add {address} peer {_ROUTER_ADDRESS} dev eth0",
                "link set dev lo up",
                "link set dev eth0 up",
                f"route add {SUBNET} via {_ROUTER_ADDRESS}",
            )


def _new_namespace():
    """An open file on it. Having no name, it ends with its last process, however that ends."""
    with _OWN_NAMESPACE.open() as before:
        if _libc.unshare(_CLONE_NEWNET):
            lacking(f"the right to make network namespaces: {os.strerror(ctypes.get_errno())}")
        try:
            return _OWN_NAMESPACE.open()
        finally:
            _enter(before)


def _enter(namespace):
    if _libc.setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter the network namespace")


class _DelayLine:
    """An interface that gives back each packet routed into it, so many seconds later."""

    def __init__(self, name, seconds):
        self.packets = 0
        self._seconds = seconds
        self._closing = threading.Event()
        self._relay = threading.Thread(target=self._run, daemon=True)
        self._device = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self._device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _BARE_PACKETS))

    def __enter__(self):
        self._relay.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._relay.join(10)
        os.close(self._device)

    def _run(self):
        held = deque()
        while not self._closing.is_set():
            pause = max(held[0][0] - time.monotonic(), 0) if held else 0.1
            if select.select([self._device], [], [], pause)[0]:
                held.append((time.monotonic() + self._seconds, os.read(self._device, 65_536)))
            while held and held[0][0] <= time.monotonic():
                os.write(self._device, held.popleft()[1])
                self.packets += 1
