"""Fixtures for the service. Postgres and Valkey start once, when a test first needs them."""

import shutil
import uuid
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    from tests.support.stack import Servers

    # Each test's database is hundreds of files, which a disk is slow to make and to delete.
    memory = Path("/dev/shm")
    roomy = memory.is_dir() and shutil.disk_usage(memory).free > 6 * 2**30
    home = memory if roomy else tmp_path_factory.getbasetemp()
    with TemporaryDirectory(dir=home) as folder, Servers(Path(folder)) as running:
        yield running


@pytest.fixture(scope="session")
def stack(servers, tmp_path_factory):
    """An API, a worker and a scheduler that all tests share. Use `patient_id` to keep apart."""
    from tests.support.stack import Stack

    with Stack(servers.settings(), tmp_path_factory.mktemp("stack") / "log") as running:
        yield running


@pytest.fixture(scope="session")
def client(stack):
    """A client of the shared stack, with the admin key."""
    return stack.client()


@pytest.fixture
def patient_id():
    return f"patient-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def services(servers):
    """A migrated database and a Redis database of this test's own, and no processes."""
    from app.services import Services

    with Services(servers.settings()) as private:
        yield private


@pytest.fixture
def local_client(services):
    """A client of an application in this process, on `services`. No worker scores for it."""
    from fastapi.testclient import TestClient

    from app.endpoints.application import create_app
    from tests.support.stack import ADMIN_KEY

    headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
    with TestClient(create_app(services.settings), headers=headers) as in_process:
        yield in_process


@pytest.fixture
def empty_database_url(servers):
    return servers.empty_database_url()


@pytest.fixture
def start_stack(servers, tmp_path):
    """Starts processes of this test's own: `start_stack(parts=("api",), rate_limit=5)`."""
    from tests.support.stack import ALL_PARTS, Stack

    with ExitStack() as exits:

        def start(parts=ALL_PARTS, **settings):
            log_path = tmp_path / f"stack-{uuid.uuid4().hex[:6]}.log"
            return exits.enter_context(Stack(servers.settings(**settings), log_path, parts))

        yield start


@pytest.fixture(scope="module")
def module_services(servers):
    """As `services`, but shared by the tests of one file."""
    from app.services import Services

    with Services(servers.settings()) as private:
        yield private
