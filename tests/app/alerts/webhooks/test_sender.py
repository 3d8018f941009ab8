import asyncio
import base64
import hmac
import ssl
import subprocess

from app.alerts.webhooks import sender
from tests.support.receiver import receiving

SECRET = sender.new_secret()
BODY = '{"bed":"Süd 4"}'


def send(url, allowed=("127.0.0.1",), **options):
    return asyncio.run(sender.send(url, SECRET, "evt_1", BODY, allowed, **options))


def loopback(_host):
    return ["127.0.0.1"]


def test_the_signature_is_the_one_the_scheme_defines():
    with receiving() as receiver:
        assert send(receiver.url) is None
    (call,) = receiver.calls
    signed = f"evt_1.{call.headers['webhook-timestamp']}.".encode() + call.body
    digest = hmac.digest(base64.b64decode(SECRET.removeprefix("whsec_")), signed, "sha256")
    assert call.headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()
    assert (call.headers["webhook-id"], call.body.decode()) == ("evt_1", BODY)


def test_a_redirect_is_a_failure_and_is_not_followed():
    with receiving(307) as receiver:
        assert "redirects are not followed" in send(receiver.url)
    assert [call.path for call in receiver.calls] == ["/hook"]


def test_the_address_is_checked_again_at_each_attempt():
    with receiving() as receiver:
        assert "private or loopback" in send(receiver.url, allowed=())
        renamed = f"https://pager.example:{receiver.server_port}/"
        assert "private or loopback" in send(renamed, allowed=(), resolve=loopback)
    assert receiver.calls == []


def test_a_receiver_that_hangs_or_is_gone_is_reported():
    with receiving() as receiver:
        receiver.answering.clear()
        assert "No answer within" in send(receiver.url, timeout_seconds=0.3)
    assert "connection failed" in send(receiver.url)


def test_tls_is_verified_against_the_name_though_the_address_is_pinned(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=pager.example -addext"
    files = ["-keyout", key, "-out", certificate]
    command = [*request.split(), "subjectAltName=DNS:pager.example", *files]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    monkeypatch.setattr(sender, "_trust", sender._trust.__wrapped__)
    hosts = ("pager.example", "other.example")
    with receiving(tls=tls) as receiver:
        port = receiver.server_port
        right, wrong = (send(f"https://{h}:{port}/", hosts, resolve=loopback) for h in hosts)
    assert right is None
    assert "certificate" in wrong
    assert [call.headers["host"] for call in receiver.calls] == [f"pager.example:{port}"]
