"""The service behind Debian's PgBouncer, and on Debian's Redis with TLS and a password."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from kombu.exceptions import OperationalError
from redis import RedisError
from sqlalchemy import make_url, text

from app.services import Services
from app.store.loop_connection import LoopConnection
from app.store.queue import celery_app
from app.store.redis_url import read_url, redis_client
from model.errors import InputError
from tests.support.charting import chart_set, risk
from tests.support.needs import lacking
from tests.support.serve import environment
from tests.support.stack import Stack
from tests.support.waiting import eventually

SESSION = "SELECT " + ", ".join(
    f"current_setting('{name}') AS {name}" for name in ("timezone", "jit", "statement_timeout")
)


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or lacking(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def listening(port, command, **options):
    def answers():
        assert server.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen(command, **options) as server:
        try:
            eventually(answers)
            yield
        finally:
            server.kill()


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """Two authorities, and a certificate for `localhost` from the one called ours."""
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    signed = "-CA ours.pem -CAkey ours.key -addext subjectAltName=DNS:localhost"
    for name, more in {"ours": "", "other": "", "server": signed}.items():
        words = f"{request} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}".split()
        subprocess.run([program("openssl"), *words], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def redis_url(tls):
    port = free_port()
    flags = (
        f"--port 0 --bind 127.0.0.1 --tls-port {port} --tls-auth-clients no --requirepass p@ss/w"
        " --tls-cert-file server.pem --tls-key-file server.key"
    )

    def url(host="localhost", authority="ours", more=""):
        trusted = f"&ssl_ca_certs={tls / authority}.pem" if authority else ""
        return f"rediss://:p%40ss%2Fw@{host}:{port}?db=2&socket_timeout=3{trusted}{more}"

    with listening(port, [program("redis-server"), *flags.split()], cwd=tls):
        yield url


@pytest.fixture(scope="module")
def pooled(servers):
    """Settings whose database is behind a PgBouncer with its defaults, session pooling included."""
    settings, port = servers.settings(), free_port()
    direct = make_url(settings.database_url)
    # It refuses to run as root. It is started in Postgres's folder, which others cannot reach.
    as_its_user = (
        {"user": servers.folder.joinpath("postgres").stat().st_uid} if not os.geteuid() else {}
    )
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        configuration = Path(folder, "pgbouncer.ini")
        configuration.write_text(
            f"[databases]\nward = host=/proc/self/cwd dbname={direct.database} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\ndefault_pool_size = 50\n"
        )
        command = [program("pgbouncer"), configuration]
        with listening(port, command, cwd=direct.query["host"], **as_its_user):
            url = f"postgresql://postgres@127.0.0.1:{port}/ward"
            yield settings.model_copy(update={"database_url": url})


def test_the_service_runs_on_both(pooled, redis_url, tmp_path):
    with Stack(pooled.model_copy(update={"redis_url": redis_url()}), tmp_path / "log") as stack:
        client = stack.client()
        chart_set(client, "p", heart_rate=30)
        assert not risk(client, "p")["stale"]
        assert len(client.get("/v1/alerts").json()["alerts"]) == 1
        eventually(lambda: 'assessments_total{decision="alert"} 1' in client.get("/metrics").text)
        assert list(stack.services.redis.info("keyspace")) == ["db2"]
        for authority, status in {"ours": 0, "other": 1}.items():
            variables = environment(redis_url=redis_url(authority=authority))
            command = [sys.executable, "-m", "app", "health", "worker"]
            assert subprocess.run(command, env=variables, check=False).returncode == status
    assert '"error"' not in (tmp_path / "log").read_text()


def test_every_session_has_its_settings_through_pgbouncer(pooled):
    async def on_the_loop():
        connection = LoopConnection(pooled)
        try:
            return await connection.run(SESSION, ())
        finally:
            await connection.close()

    found = [asyncio.run(on_the_loop())]
    with Services(pooled) as services:
        for engine in (services.engine, services.engine, services.autocommit):
            with engine.connect() as connection:  # It ends in a rollback, which must undo none.
                found.append(connection.execute(text(SESSION)).one())
    assert set(map(tuple, found)) == {("UTC", "off", "20s")}


def reach_as_ours(url):
    with redis_client(url) as client:
        client.ping()


def reach_as_celery(url):
    """Not through its pools, which would hand out an earlier URL's connection to this address."""
    with celery_app(url) as app, app.connection() as connection:
        connection.ensure_connection(max_retries=0)


@pytest.mark.parametrize("reach", [reach_as_ours, reach_as_celery])
def test_a_certificate_is_verified_unless_the_url_says_not_to(redis_url, reach):
    reach(redis_url())
    reach(redis_url("127.0.0.1", more="&ssl_check_hostname=false"))
    reach(redis_url("127.0.0.1", None, "&ssl_cert_reqs=none"))
    for wrong in (redis_url(authority="other"), redis_url(authority=None), redis_url("127.0.0.1")):
        with pytest.raises((RedisError, OperationalError), match="certificate verify failed"):
            reach(wrong)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://:secret@localhost", "must look like"),
        ("redis://:secret@localhost/zero", "must look like"),
        ("redis://:secret@localhost:port", "must look like"),
        ("redis://:secret@localhost?socket_timeout=soon", "socket_timeout"),
        ("redis://:secret@localhost?colour=red", "no option 'colour'"),
        ("redis://:secret@localhost?ssl_ca_certs=a.pem", "begins with rediss://"),
        ("rediss://:secret@localhost?ssl_ca_certs=absent.pem", "cannot read ssl_ca_certs"),
        ("rediss://:secret@localhost?ssl_cert_reqs=maybe", "required, optional or none"),
    ],
)
def test_a_bad_redis_url_is_refused_with_its_cause(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_url(url)
    assert "secret" not in str(refusal.value)
