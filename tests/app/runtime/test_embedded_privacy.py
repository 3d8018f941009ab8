"""The embedded servers trust whoever reaches their sockets, so nobody else may reach them."""

import os
import stat
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg
import pytest

from app.runtime.embedded import servers
from app.settings import Settings

OTHER_USER = 60_999


@pytest.fixture(scope="module")
def running():
    """In a folder that already exists and is open to all, under a careless umask."""
    umask = os.umask(0)
    try:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name).resolve()
            folder.chmod(0o755)
            with servers(Settings(), folder) as settings:
                yield folder, settings
    finally:
        os.umask(umask)


def test_neither_server_listens_on_the_network(running):
    folder, _ = running
    ours = [
        child
        for child in psutil.Process().children()
        if child.status() != psutil.STATUS_ZOMBIE and Path(child.cwd()).parent == folder
    ]
    assert len(ours) == 2
    for server in ours:
        assert server.net_connections("inet") == []
        assert server.net_connections("unix")


def test_everything_in_the_folder_is_closed_to_others(running):
    folder, _ = running
    sockets = [path for path in folder.rglob("*") if path.is_socket()]
    assert len(sockets) == 2
    for path in (*folder.iterdir(), *sockets):
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO), path
    if os.geteuid() == 0:  # Only root can also try it as somebody else.

        def visible(path):
            as_other = {"user": OTHER_USER, "group": OTHER_USER, "extra_groups": [], "cwd": "/"}
            return subprocess.run(["test", "-e", path], check=False, **as_other).returncode == 0

        assert visible(folder / "postgres")
        assert not any(map(visible, sockets))


def test_postgres_logs_an_error_without_its_row(running):
    folder, settings = running
    with psycopg.connect(settings.database_url, autocommit=True) as connection:
        connection.execute("CREATE TABLE t (id text PRIMARY KEY)")
        with pytest.raises(psycopg.IntegrityError, match="MRN-4471"):
            connection.execute("INSERT INTO t VALUES ('MRN-4471'), ('MRN-4471')")
    log = (folder / "postgres.log").read_text()
    assert "duplicate key" in log
    assert "MRN-4471" not in log
