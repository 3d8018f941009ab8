"""Backups of a server on the network are tested with the compose file, in tests/deployment."""

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from app.api.application import create_app
from app.runtime.embedded import database_for
from app.services import Services
from app.store.database import connect
from app.store.schema import current_revision, head_revision, upgrade
from tests.support.access import bearer, care_for, command_on, contents
from tests.support.charting import ago, post, reading, risk
from tests.support.command import wardwatch
from tests.support.stack import ADMIN_KEY
from tests.support.ward import new_key


@pytest.fixture(scope="module")
def original(module_services):
    app = create_app(module_services.settings)
    with TestClient(app, headers=bearer(ADMIN_KEY)) as client:
        care_for(client, module_services, "p1")
        yield client, new_key(module_services, "chief", "admin")


@pytest.fixture(scope="module")
def archive(original, module_services, tmp_path_factory):
    path = tmp_path_factory.mktemp("backup") / "ward backup.dump"
    assert command_on(module_services.settings.database_url, "backup", "--out", path).status == 0
    return path


def contents_at(database_url):
    engine = connect(database_url)
    try:
        return contents(engine)
    finally:
        engine.dispose()


def test_a_restored_folder_carries_on_as_the_original(original, module_services, archive, tmp_path):
    client, key = original
    expected, at = contents(module_services.engine), ago()
    assert archive.stat().st_mode & 0o077 == 0

    assert wardwatch("restore", archive, "--data-dir", tmp_path).status == 0

    with database_for(tmp_path) as settings, Services(settings) as restored:
        found = contents(restored.engine)
        assert set(found.pop("audit_trail")) > set(expected.pop("audit_trail"))
        assert found == expected
        redis = {"redis_url": module_services.settings.redis_url}
        with TestClient(create_app(settings.model_copy(update=redis)), headers=bearer(key)) as copy:
            assert risk(copy, "p1", at=at)["risk"] == risk(client, "p1", at=at)["risk"]
            assert post(copy, [reading("p2")])["accepted"] == 1
        with pytest.raises(IntegrityError), restored.engine.begin() as connection:
            connection.execute(text("DELETE FROM audit_trail"))
        assert (
            wardwatch("backup", "--out", tmp_path / "running", "--data-dir", tmp_path).status == 0
        )
    assert wardwatch("backup", "--out", tmp_path / "stopped", "--data-dir", tmp_path).status == 0
    for name in ("running", "stopped"):
        assert (tmp_path / name).stat().st_size >= archive.stat().st_size


def test_a_database_in_use_is_never_overwritten(archive, services):
    before = contents(services.engine)
    run = command_on(services.settings.database_url, "restore", archive)
    assert run.status == 2
    assert "not empty" in run.err
    assert contents(services.engine) == before


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda data: data[:-200], "pg_restore failed"), (lambda _: b"a,b\n", "is not a file from")],
)
def test_a_damaged_file_restores_nothing(archive, empty_database_url, tmp_path, spoil, cause):
    (tmp_path / "bad").write_bytes(spoil(archive.read_bytes()))
    run = command_on(empty_database_url, "restore", tmp_path / "bad")
    assert run.status == 2
    assert cause in run.err
    assert contents_at(empty_database_url) == {}


def test_an_empty_database_does_not_replace_a_good_backup(empty_database_url, tmp_path):
    (tmp_path / "nightly").write_text("last night's")
    assert command_on(empty_database_url, "backup", "--out", tmp_path / "nightly").status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last night's"]


def test_an_older_schema_is_backed_up_as_it_is_and_migrated_on_restore(servers, tmp_path):
    urls = [servers.empty_database_url() for _ in range(2)]
    old, new = map(connect, urls)
    upgrade(old, "0002")
    command_on(urls[0], "backup", "--out", tmp_path / "old")
    command_on(urls[1], "restore", tmp_path / "old")
    for engine, revision in ((old, "0002"), (new, head_revision())):
        with engine.connect() as connection:
            assert current_revision(connection) == revision
        engine.dispose()
