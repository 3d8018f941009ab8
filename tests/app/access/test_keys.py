import asyncio

import pytest
from sqlalchemy import event

from app.access.key_ring import TRUST_SECONDS, KeyRing
from app.access.keys import id_of, revoke_key
from app.runtime.embedded import database_for
from app.services import Services
from tests.support.access import bearer, command_on, contents, trail
from tests.support.command import wardwatch
from tests.support.ward import new_key


@pytest.fixture
def keys(services):
    return lambda *arguments: command_on(services.settings.database_url, "keys", *arguments)


def holder(ring, text):
    return asyncio.run(ring.holder_of(text))


def test_a_key_works_once_made_and_not_once_revoked(keys, local_client, services):
    key = keys("create", "--role", "read", "--name", "Nurse Ng").out.strip()
    assert local_client.get("/v1/patients", headers=bearer(key)).status_code == 200

    assert keys("revoke", "Nurse Ng").status == 0

    assert local_client.get("/v1/patients", headers=bearer(key)).status_code == 401
    key_id, role, created, revoked, name = keys("list").out.splitlines()[1].split(maxsplit=4)
    assert (key_id, role, name) == (id_of(key), "read", "Nurse Ng")
    assert "2000" < created <= revoked
    actions = {entry.action for entry in trail(services)}
    assert {f"wardwatch keys create {key_id}", f"wardwatch keys revoke {key_id}"} <= actions


def test_the_secret_is_nowhere_in_the_database(keys, services):
    key = keys("create", "--role", "admin").out.strip()
    keys("revoke", key)
    secret, stored = key.rpartition("_")[2], str(contents(services.engine))
    assert id_of(key) in stored
    assert secret not in stored
    assert secret.encode().hex() not in stored


def test_a_shared_name_revokes_nothing_until_it_is_unambiguous(keys, services):
    old, new = (new_key(services, "engine", "ingest") for _ in range(2))
    refused = keys("revoke", "engine")
    assert refused.status == 2
    assert old.key_id in refused.err
    with services.engine.begin() as connection:
        first = revoke_key(connection, old.key_id)
        assert revoke_key(connection, "engine").id == new.key_id
    with services.engine.begin() as connection:
        assert revoke_key(connection, old.key_id) == first


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("revoke", "nobody"), "No key has that id or name"),
        (("create", "--role", "read", "--name", " "), "printable characters"),
        (("create", "--role", "read", "--name", "a\nb"), "printable characters"),
        (("create", "--role", "root"), "clinician"),
    ],
)
def test_a_mistake_is_named_and_makes_no_key(keys, services, arguments, cause):
    run = keys(*arguments)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    assert contents(services.engine)["api_keys"] == []


def test_near_misses_are_not_keys(services):
    ring, key = KeyRing(services.autocommit, "the admin key"), new_key(services, "someone", "read")
    other_secret = key.text[:-1] + ("0" if key.text[-1] != "0" else "1")
    assert holder(ring, key.text).role == "read"
    assert holder(ring, "the admin key").role == "admin"
    for text in ("", key.key_id, other_secret, key.text.upper(), "the admin", "\0", "\udcff"):
        assert holder(ring, text) is None


@pytest.mark.parametrize("unset", [None, "", "  "])
def test_a_blank_admin_key_admits_nobody(services, unset):
    assert holder(KeyRing(services.autocommit, unset), "") is None


def test_changing_the_admin_key_ends_its_sessions(services):
    key_id = holder(KeyRing(services.autocommit, "first"), "first").key_id
    assert asyncio.run(KeyRing(services.autocommit, "first").holder_by_id(key_id))
    assert asyncio.run(KeyRing(services.autocommit, "second").holder_by_id(key_id)) is None


def test_a_busy_key_costs_one_query_and_is_trusted_only_for_a_moment(services):
    now, queries = 0.0, []
    ring, key = (
        KeyRing(services.autocommit, None, lambda: now),
        new_key(services, "someone", "ingest"),
    )
    event.listen(services.autocommit, "after_execute", lambda *_: queries.append(1))
    assert all(holder(ring, key.text) for _ in range(20))
    assert len(queries) == 1
    with services.engine.begin() as connection:
        revoke_key(connection, key.key_id)
    now += TRUST_SECONDS
    assert holder(ring, key.text) is None


def test_a_data_folder_works_stopped_and_running(tmp_path):
    first = wardwatch("keys", "create", "--role", "read", "--data-dir", tmp_path).out.strip()
    assert not (tmp_path / "postgres" / "postmaster.pid").exists()
    with database_for(tmp_path) as settings, Services(settings) as running:
        second = wardwatch("keys", "create", "--role", "admin", "--data-dir", tmp_path).out.strip()
        ring = KeyRing(running.autocommit, None)
        assert [holder(ring, key).role for key in (first, second)] == ["read", "admin"]


def test_a_mistyped_folder_is_not_made(tmp_path):
    run = wardwatch("keys", "list", "--data-dir", tmp_path / "typo")
    assert run.status == 2
    assert "holds no database" in run.err
    assert not (tmp_path / "typo").exists()


def test_an_external_database_is_never_migrated_in_passing(empty_database_url):
    run = command_on(empty_database_url, "keys", "create", "--role", "read")
    assert run.status == 2
    assert "wardwatch migrate" in run.err
