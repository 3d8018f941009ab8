import secrets
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from app.endpoints.application import create_app
from app.runtime.embedded import database_for
from app.services import Services
from app.store.database import connect
from app.store.schema import current_revision, head_revision, upgrade
from tests.support.access import bearer, care_for, command_on, contents, trail
from tests.support.charting import ago, post, reading, risk
from tests.support.command import wardwatch
from tests.support.compose import Composition, has_system_servers, search_path
from tests.support.needs import lacking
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
        (restoring,) = set(found["audit_trail"]) - set(expected["audit_trail"])
        (backing_up,) = set(expected.pop("audit_trail")) - set(found.pop("audit_trail"))
        assert "wardwatch restore" in restoring
        assert "wardwatch backup" in backing_up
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
        assert (tmp_path / name).stat().st_size > 0.9 * archive.stat().st_size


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


def execute(database_url, statements):
    with psycopg.connect(database_url, autocommit=True) as connection:
        connection.execute(statements)


def patients_at(database_url):
    return contents_at(database_url)["patients"]


@pytest.fixture
def tenant(servers):
    """Makes a database as a hospital's own server would hold it, and gives its owner's URL."""
    role = f"tenant_{uuid.uuid4().hex}"
    execute(servers.empty_database_url(), f"CREATE ROLE {role} LOGIN")

    def make(statements):
        url = servers.empty_database_url()
        name = psycopg.conninfo.conninfo_to_dict(url)["dbname"]
        execute(url, f"ALTER DATABASE {name} OWNER TO {role}; {statements.format(role=role)}")
        return url.replace("//postgres@", f"//{role}@")

    return make


def populate(database_url):
    assert command_on(database_url, "migrate").status == 0
    engine = connect(database_url)
    with engine.begin() as connection:
        connection.execute(text("INSERT INTO patients (id) VALUES ('p1')"))
    engine.dispose()


def test_the_schemas_and_extensions_of_the_servers_keeper_are_left_alone(tenant, tmp_path):
    # Made anew, plpgsql is dumped as any extension is. The bundled `vector` crashes on some CPUs.
    theirs = (
        'CREATE SCHEMA "Watch*"; CREATE TABLE "Watch*".t ();'
        "DROP EXTENSION plpgsql; CREATE EXTENSION plpgsql"
    )
    source, target = tenant(theirs), tenant(theirs)
    populate(source)
    assert command_on(source, "backup", "--out", tmp_path / "dump").status == 0
    assert command_on(target, "restore", tmp_path / "dump").status == 0
    assert patients_at(target) == patients_at(source) != []


def test_a_schema_of_its_own_is_restored_only_where_it_will_be_read(tenant, tmp_path):
    own, in_ward = "CREATE SCHEMA ward AUTHORIZATION {role}", "&options=-c%20search_path%3Dward"
    source, elsewhere = tenant(own) + in_ward, tenant("")
    populate(source)
    assert command_on(source, "backup", "--out", tmp_path / "dump").status == 0

    refused = command_on(elsewhere, "restore", tmp_path / "dump")

    assert (refused.status, contents_at(elsewhere)) == (2, {})
    assert "search_path" in refused.err
    for target in (tenant(own) + in_ward, elsewhere + in_ward):
        assert command_on(target, "restore", tmp_path / "dump").status == 0
        assert patients_at(target) == patients_at(source) != []


def test_a_backup_from_a_newer_release_restores_nothing(services, empty_database_url, tmp_path):
    execute(services.settings.database_url, "UPDATE alembic_version SET version_num = '9999'")
    command_on(services.settings.database_url, "backup", "--out", tmp_path / "dump")
    run = command_on(empty_database_url, "restore", tmp_path / "dump")
    assert (run.status, contents_at(empty_database_url)) == (2, {})
    assert "newer Wardwatch" in run.err


def test_a_role_that_may_not_write_is_told_so_and_gets_no_backup(services, tmp_path):
    url, role = services.settings.database_url, f"reader_{uuid.uuid4().hex}"
    execute(url, f"CREATE ROLE {role} LOGIN IN ROLE pg_read_all_data")
    for command in (("backup", "--out", tmp_path / "dump"), ("keys", "create", "--role", "read")):
        run = command_on(url.replace("//postgres@", f"//{role}@"), *command)
        assert (run.status, run.out) == (2, "")
        assert "permission denied for table" in run.err
    assert list(tmp_path.iterdir()) == []


def test_a_backup_that_failed_is_not_audited_as_done(services, tmp_path):
    url, role = services.settings.database_url, f"auditor_{uuid.uuid4().hex}"
    execute(url, f"CREATE ROLE {role} LOGIN; GRANT INSERT ON audit_trail TO {role}")
    run = command_on(url.replace("//postgres@", f"//{role}@"), "backup", "--out", tmp_path / "dump")
    assert "pg_dump failed" in run.err
    assert trail(services) == []


@pytest.fixture
def system_postgres():
    """Older than the bundled one, and reached over TCP with a password."""
    if not has_system_servers():
        lacking("the system's PostgreSQL and Redis: apt install postgresql redis-server")
    passwords = dict.fromkeys(("POSTGRES_PASSWORD", "REDIS_PASSWORD"), secrets.token_hex(24))
    with tempfile.TemporaryDirectory() as folder, Composition(passwords, Path(folder)) as running:
        running.up("postgres")
        yield running.environment("api")["WARDWATCH_DATABASE_URL"]


def test_an_external_server_gets_everything_back_whichever_tools_made_the_backup(
    system_postgres, servers, monkeypatch, tmp_path
):
    copy = f"{system_postgres.rpartition('/')[0]}/copy"
    execute(system_postgres, "CREATE DATABASE copy")
    command_on(system_postgres, "migrate")
    settings = servers.settings(database_url=system_postgres)
    with (
        Services(settings) as services,
        TestClient(create_app(settings), headers=bearer(ADMIN_KEY)) as client,
    ):
        care_for(client, services, "p1")
    expected = contents_at(system_postgres)
    with monkeypatch.context() as bare:
        bare.setenv("PATH", str(tmp_path))
        assert command_on(system_postgres, "backup", "--out", tmp_path / "dump").status == 0
    monkeypatch.setenv("PATH", search_path())

    run = command_on(copy, "restore", tmp_path / "dump")

    assert run.status == 0, run.err
    found = contents_at(copy)
    assert set(found.pop("audit_trail")) > set(expected.pop("audit_trail"))
    assert found == expected
