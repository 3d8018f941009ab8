"""The order of the tests, and fixtures for the real data, which lives outside the repository."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.needs import lacking
from tests.support.real_data import unpack

pytest_plugins = ["tests.support.service"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# These take a minute or more. Begun last, one would leave the other core idle at the end.
_SLOWEST = (
    "test_fast.py",
    "test_faults.py",
    "test_hosts.py",
    "test_serve.py",
    "test_installation.py",
    "test_upgrade.py",
    "test_recipe.py",
    "test_experiment.py",
    "test_stalls.py",
    "test_browser.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in _SLOWEST)


@pytest.fixture(scope="session")
def shared_dir():
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("WARDWATCH_SHARED_DIR", default))
    if not (folder / "data").is_dir():
        lacking("the real data: set WARDWATCH_SHARED_DIR to the folder with data/ and samples/")
    return folder


@pytest.fixture(scope="session")
def physionet2019_dir(shared_dir):
    return unpack("physionet2019", sorted(shared_dir.glob("data/physionet2019-*.tar.xz")))


@pytest.fixture(scope="session")
def physionet2012_dir(shared_dir):
    return unpack("physionet2012", [shared_dir / "data" / "physionet2012.tar.xz"])
