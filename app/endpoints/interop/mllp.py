"""The MLLP listener. MLLP has no keys, so a sender is known by its address or its certificate."""

import asyncio
import re
import signal
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

import structlog

from app.access.principal import INTERNAL_KEY_ID, Principal, Role
from app.endpoints.interop.framing import Deframer, framed
from app.feeds import problems
from app.feeds.hl7.intake import take_message
from app.feeds.hl7.message import MAX_MESSAGE_BYTES
from app.feeds.site_file import load_site
from app.services import Services
from app.settings import Settings
from app.store.database import UNAVAILABLE
from app.store.times import utc_now
from model.errors import InputError

MAX_CONNECTIONS = 256
# For the next bytes of a frame, and for a sender to take its ACK. An idle connection stays open.
PATIENCE_SECONDS = 60.0

# A bare message or batch, an HTTP request, or a TLS handshake.
_OTHER_PROTOCOL = re.compile(rb"[\r\n \xef\xbb\xbf]*(MSH|FHS|BHS)|POST |\x16\x03")
_NEVER_ENDED = "an MLLP frame was never ended with the bytes 0x1C 0x0D"

log = structlog.get_logger()


class AllowList:
    def __init__(self, senders: str) -> None:
        names = [name.strip() for name in senders.split(",") if name.strip()]
        if not names:
            raise InputError(
                "Set WARDWATCH_MLLP_ALLOWED_SENDERS to the addresses that may send,"
                " such as 10.1.2.3,10.4.0.0/16."
            )
        try:
            self._networks: list[IPv4Network | IPv6Network] = [ip_network(name) for name in names]
        except ValueError as error:
            raise InputError(f"WARDWATCH_MLLP_ALLOWED_SENDERS: {error}.") from None

    def __contains__(self, host: str) -> bool:
        address = ip_address(host)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        return any(address in network for network in self._networks)


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if not settings.mllp_tls_cert:
        if settings.mllp_tls_key or settings.mllp_tls_client_ca:
            raise InputError("Set WARDWATCH_MLLP_TLS_CERT too, or TLS would be off.")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # Without a password OpenSSL would ask for one on the terminal.
        context.load_cert_chain(settings.mllp_tls_cert, settings.mllp_tls_key, password="")
        if settings.mllp_tls_client_ca:
            context.load_verify_locations(settings.mllp_tls_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"The WARDWATCH_MLLP_TLS files cannot be used: {error}.") from None
    return context


class Listener:
    """Each connection's messages are stored in order, and acknowledged after their commit."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._allowed = AllowList(services.settings.mllp_allowed_senders)
        self._tls = tls_context(services.settings)
        self._conversations: set[asyncio.Task[None]] = set()
        self._turned_away: set[str] = set()
        load_site(services.settings)

    async def run(self, server: socket.socket, on_ready: Callable[[], None]) -> None:
        """Serve until SIGTERM or SIGINT. A message that is cut off unanswered is sent again."""
        loop = asyncio.get_running_loop()
        server.setblocking(False)
        server.listen(MAX_CONNECTIONS)
        accepting = asyncio.create_task(self._accept(server))
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, accepting.cancel)
        on_ready()
        with suppress(asyncio.CancelledError):
            await accepting

    async def _accept(self, server: socket.socket) -> None:
        while True:
            try:
                connection, (host, *_) = await asyncio.get_running_loop().sock_accept(server)
            except OSError:
                log.warning("mllp_accept_failed", exc_info=True)
                await asyncio.sleep(1)
                continue
            if len(self._conversations) >= MAX_CONNECTIONS:
                log.warning("mllp_too_many_connections")
                connection.close()
            elif host not in self._allowed:
                self._turn_away(connection, host)
            else:
                task = asyncio.create_task(self._converse(connection, host))
                self._conversations.add(task)
                task.add_done_callback(self._conversations.discard)

    def _turn_away(self, connection: socket.socket, host: str) -> None:
        connection.close()
        # Once for each address, or a health check or a retrying sender would fill the log.
        if host not in self._turned_away and len(self._turned_away) < 1000:
            self._turned_away.add(host)
            log.warning("mllp_sender_not_allowed", address=host)

    async def _converse(self, connection: socket.socket, host: str) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        try:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            transport, _ = await loop.connect_accepted_socket(
                lambda: protocol, connection, ssl=self._tls
            )
        except OSError as error:
            if isinstance(error, ssl.SSLError):
                log.warning("mllp_handshake_failed", address=host, reason=error.reason)
            connection.close()
            return
        writer = asyncio.StreamWriter(transport, protocol, reader, loop)
        try:
            await self._exchange(reader, writer, host)
        except UNAVAILABLE:
            # Some senders drop a message on a negative ACK, but all resend after a hang-up.
            log.warning("database_unavailable")
        except OSError:
            log.info("mllp_connection_lost", address=host)
        except Exception:
            log.error("mllp_message_failed", exc_info=True)
        finally:
            writer.close()

    async def _exchange(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str
    ) -> None:
        deframer, is_first = Deframer(), True
        while True:
            data = b""
            with suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE_SECONDS if deframer.in_frame else None):
                    data = await reader.read(2**16)
            if not data:
                if deframer.in_frame:
                    await asyncio.to_thread(self._count, _NEVER_ENDED, host)
                return
            if is_first and _OTHER_PROTOCOL.match(data):
                await asyncio.to_thread(self._count, "the sender does not speak plain MLLP", host)
                return
            is_first = False
            for message in deframer.feed(data):
                for acknowledgement in await asyncio.to_thread(self._take, message, host):
                    writer.write(framed(acknowledgement))
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await writer.drain()
            # A sender that waits for no ACK would otherwise lose these without a trace.
            if abandoned := deframer.take_abandoned():
                await asyncio.to_thread(self._count, _NEVER_ENDED, host, abandoned)

    def _take(self, message: bytes, host: str) -> list[bytes]:
        caller = Principal("mllp", Role.INGEST, INTERNAL_KEY_ID, "HL7 message", host)
        is_whole = len(message) <= MAX_MESSAGE_BYTES
        verdict = take_message(self._services, message, caller, is_whole=is_whole)
        return verdict.acknowledgements(utc_now())

    def _count(self, reason: str, host: str, times: int = 1) -> None:
        problem = problems.Problem(host, reason=reason)
        problems.count_problems(self._services, "hl7", others=[problem] * times)
