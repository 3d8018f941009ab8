"""`wardwatch mllp` as a process, spoken to by python-hl7's client and by bare sockets."""

import os
import socket
import ssl
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from hl7.client import MLLPClient
from sqlalchemy import text

from app.endpoints.interop.framing import Deframer
from app.endpoints.interop.mllp import AllowList, tls_context
from app.feeds.hl7.message import MAX_MESSAGE_BYTES
from app.settings import Settings
from model.errors import InputError
from tests.support.access import trail
from tests.support.feeds import Ack, adt, msh, obx, oru
from tests.support.waiting import eventually


@contextmanager
def listening(settings, **overrides):
    settings = settings.model_copy(update={"mllp_allowed_senders": "127.0.0.1", **overrides})
    command = [sys.executable, "-m", "app", "mllp", "--port", "0"]
    environment = os.environ | settings.as_environment()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            ready = next(line for line in process.stdout if line.startswith("Listening"))
            yield "127.0.0.1", int(ready.split()[-1].rstrip("."))
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture(scope="module")
def address(module_services):
    with listening(module_services.settings) as bound:
        yield bound


@pytest.fixture
def line(address):
    with socket.create_connection(address, timeout=90) as connection:
        yield connection


def frame(message):
    return b"\x0b" + message.encode() + b"\x1c\r"


def acks(connection, count):
    """Fewer than `count` if the listener hangs up."""
    received = b""
    with suppress(ConnectionError, ssl.SSLError):
        while received.count(b"\x1c\r") < count and (piece := connection.recv(65536)):
            received += piece
    return [Ack(each.lstrip(b"\x0b")) for each in received.split(b"\x1c\r")[:-1]]


def test_an_independent_client(address, feed, patient_id):
    with MLLPClient(*address) as client:
        for message in (adt("A01", patient_id, f3="ICU^^4"), oru(patient_id, obx())):
            assert Ack(client.send_message(message).strip(b"\x0b\x1c\r")).code == "AA"
    assert feed.values(patient_id) == [("heart_rate", 80)]
    assert feed.stays(patient_id)[0].bed == "4"


def test_frames_that_are_split_joined_padded_or_abandoned(line, feed, patient_id):
    messages = [oru(patient_id, obx(value=80 + n), order={"f3": n}, f10=f"M{n}") for n in range(3)]
    first, second, third = map(frame, messages)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    line.sendall(first[:40] + first + b"\x00\x00" + frame(msh("ACK^R01")) + second[:-1])
    assert [ack.message["MSA.2"] for ack in acks(line, 1)] == ["M0"]
    line.sendall(second[-1:] + b"\r\n" + third)
    assert [ack.message["MSA.2"] for ack in acks(line, 2)] == ["M1", "M2"]
    assert [value for _, value in feed.values(patient_id)] == [80, 81, 82]


def test_the_line_stays_open_after_nonsense_and_an_endless_frame(line, patient_id):
    line.sendall(frame("hello") + frame(oru(patient_id, obx()))[:-2] + b"x" * MAX_MESSAGE_BYTES)
    nonsense, endless = acks(line, 2)
    assert (nonsense.code, endless.code, endless.message["MSA.2"]) == ("AR", "AR", "C1")
    line.sendall(b"x\x1c\r" + frame(oru(patient_id, obx())))
    assert [ack.code for ack in acks(line, 1)] == ["AA"]


def test_a_vertical_tab_in_a_comment_does_not_start_a_frame(line, feed, patient_id):
    line.sendall(frame(oru(patient_id, obx(), "NTE|1||pasted from\x0ba word processor")))
    assert [ack.code for ack in acks(line, 1)] == ["AA"]
    assert feed.values(patient_id) == [("heart_rate", 80)]


@pytest.mark.parametrize("following", [b"MSH|b\x0bc", b"\r\nMSH|b", b"\xef\xbb\xbfMSH|b", b""])
@pytest.mark.parametrize("size", [1, 3, 100])
def test_an_abandoned_frame_is_never_taken_for_a_message(following, size):
    stream, deframer = b"\x0bMSH|a|12" + b"\x0b" + following + b"\x1c\r", Deframer()
    found = [m for at in range(0, len(stream), size) for m in deframer.feed(stream[at : at + size])]
    assert (found, deframer.take_abandoned()) == ([following], 1)


def test_frames_that_never_end_are_listed(line, feed, patient_id):
    feed.client.delete("/v1/feed-problems")
    line.sendall(frame(oru(patient_id, obx()))[:-1] * 3)
    line.shutdown(socket.SHUT_WR)
    assert acks(line, 1) == []
    refusals = feed.client.get("/v1/feed-problems").json()["refusals"]
    assert [(each["count"], "never ended" in each["reason"]) for each in refusals] == [(3, True)]


def test_a_sender_is_audited_as_a_feed(line, module_services, patient_id):
    line.sendall(frame(oru(patient_id, obx())))
    acks(line, 1)
    (entry,) = [each for each in trail(module_services) if each.patient_ids == [patient_id]]
    assert (entry.actor, entry.role, entry.address) == ("mllp", "ingest", "127.0.0.1")


@pytest.mark.parametrize("lead", ["", "\r\n", "\ufeff"])
def test_a_sender_that_does_not_frame_is_hung_up_on_and_listed(line, feed, patient_id, lead):
    feed.client.delete("/v1/feed-problems")
    line.sendall((lead + oru(patient_id, obx())).encode())
    assert acks(line, 1) == []
    assert "does not speak plain MLLP" in feed.client.get("/v1/feed-problems").text


def test_no_ack_before_the_commit_and_none_if_it_fails(address, module_services, feed, patient_id):
    waiting = "SELECT pid FROM pg_locks WHERE NOT granted AND relation = 'observations'::regclass"
    message = frame(oru(patient_id, obx()))
    with socket.create_connection(address, timeout=90) as line:
        with module_services.engine.begin() as blocker:
            blocker.execute(text("LOCK observations IN EXCLUSIVE MODE"))
            line.sendall(message)
            writer = eventually(lambda: blocker.scalar(text(waiting)))
            blocker.execute(text("SELECT pg_terminate_backend(:pid, 60000)"), {"pid": writer})
        assert (acks(line, 1), feed.stored(patient_id)) == ([], [])
    with socket.create_connection(address, timeout=90) as line:
        line.sendall(message)
        assert [ack.code for ack in acks(line, 1)] == ["AA"]
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_a_sender_that_is_not_allowed(module_services, feed, patient_id):
    with (
        listening(module_services.settings, mllp_allowed_senders="192.0.2.0/24") as address,
        socket.create_connection(address, timeout=90) as line,
    ):
        with suppress(ConnectionError):
            line.sendall(frame(oru(patient_id, obx())))
        assert (acks(line, 1), feed.stored(patient_id)) == ([], [])


def test_the_allow_list():
    allowed = AllowList("192.0.2.0/24, 2001:db8::1")
    hosts = ("192.0.2.9", "::ffff:192.0.2.9", "2001:db8::1", "192.0.3.9", "127.0.0.1")
    assert [host in allowed for host in hosts] == [True, True, True, False, False]
    for senders in ("", "lab.example", "192.0.2.9/24"):
        with pytest.raises(InputError, match="WARDWATCH_MLLP_ALLOWED_SENDERS"):
            AllowList(senders)


@pytest.mark.parametrize("setting", ["mllp_tls_cert", "mllp_tls_key", "mllp_tls_client_ca"])
def test_half_set_up_tls_never_falls_back_to_plain(setting, tmp_path):
    with pytest.raises(InputError, match="WARDWATCH_MLLP_TLS"):
        tls_context(Settings(**{setting: str(tmp_path / "absent.pem")}))


def test_tls_with_a_client_certificate(module_services, feed, patient_id, tmp_path):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost"
    subprocess.run(
        [*request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True
    )
    context = ssl.create_default_context(cafile=cert)

    def send(address, value):
        plain = socket.create_connection(address, timeout=90)
        with context.wrap_socket(plain, server_hostname="localhost") as line:
            with suppress(ConnectionError, ssl.SSLError):
                line.sendall(frame(oru(patient_id, obx(value=value), order={"f3": value})))
            return [ack.code for ack in acks(line, 1)]

    files = {"mllp_tls_cert": cert, "mllp_tls_key": key, "mllp_tls_client_ca": cert}
    with listening(module_services.settings, **files) as address:
        assert send(address, 70) == []
        context.load_cert_chain(cert, key)
        assert send(address, 80) == ["AA"]
    assert feed.values(patient_id) == [("heart_rate", 80)]
