"""What can be checked by reading the container files and the table of settings."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from app.settings import PREFIX, Settings
from tests.support import compose

PASSWORDS = {"POSTGRES_PASSWORD": "one", "REDIS_PASSWORD": "two"}
SETTINGS = {PREFIX + name.upper() for name in Settings.model_fields}


@pytest.fixture(scope="module")
def services():
    return compose.load(PASSWORDS)["services"]


@pytest.mark.parametrize(
    "linter",
    [
        "hadolint --failure-threshold style Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
    ],
)
def test_the_linter_finds_nothing(linter):
    program, *arguments = linter.split()
    command = [Path(sys.executable).parent / program, *arguments]
    done = subprocess.run(command, cwd=compose.ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_image_does_not_run_as_root():
    users = re.findall(r"^USER (\d+)$", (compose.ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert int(users[-1]) > 0


@pytest.mark.parametrize("password", PASSWORDS)
def test_no_secret_has_a_default(services, password):
    with pytest.raises(KeyError, match=password):
        compose.load({name: value for name, value in PASSWORDS.items() if name != password})
    assert not services["api"]["environment"]["WARDWATCH_ADMIN_KEY"]


def test_only_the_api_is_published_by_default_and_only_on_loopback(services):
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000"], "mllp": ["127.0.0.1:2575:2575"]}
    assert [name for name, service in services.items() if "profiles" in service] == ["mllp"]
    for name in published:
        assert "0.0.0.0" in services[name]["command"]  # Within its container.


def test_every_setting_can_be_given_to_compose(services):
    passed = {name for name in services["api"]["environment"] if name.startswith(PREFIX)}
    assert passed == SETTINGS - {"WARDWATCH_SIMULATED"}


def test_every_setting_is_documented():
    page = (compose.ROOT / "docs" / "deployment.md").read_text()
    documented = set(re.findall(rf"^\| `({PREFIX}\w+)`", page, re.MULTILINE))
    assert documented == SETTINGS | {"WARDWATCH_DATA_DIR"}
