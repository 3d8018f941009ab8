"""A wrong setting stops the start with one sentence."""

import json
import re
from pathlib import Path

import pytest

from app.access.sign_on.options import check_sign_on
from app.settings import Settings
from tests.support.command import wardwatch

API = {"OIDC_ISSUER": "https://id.example", "OIDC_AUDIENCE": "wardwatch"}
PAGES = {"OIDC_CLIENT_ID": "pages", "OIDC_CLIENT_SECRET": "hush-hush"}
EHR = {"issuer": "ehr", "jwks_url": "https://ehr.example/keys"}


def cds(*clients):
    return {"PUBLIC_URL": "https://ww.example", "CDS_CLIENTS": json.dumps(clients)}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"OIDC_ISSUER": "https://id.example"}, "needs WARDWATCH_OIDC_AUDIENCE"),
        ({"OIDC_AUDIENCE": "wardwatch"}, "needs WARDWATCH_OIDC_ISSUER"),
        (PAGES, "needs WARDWATCH_OIDC_ISSUER"),
        (API | {"OIDC_CLIENT_ID": "pages"}, "needs WARDWATCH_OIDC_CLIENT_SECRET"),
        (API | {"OIDC_ISSUER": "http://id.example"}, "https://"),
        (API | {"OIDC_ISSUER": "http://127.0.0.1.example"}, "https://"),
        (API | {"OIDC_ISSUER": "id.example"}, "https://"),
        (API | {"OIDC_ISSUER": "https://id.example/.well-known/openid-configuration"}, "alone"),
        (API | PAGES | {"OIDC_AUDIENCE": "pages"}, "must differ"),
        (API | PAGES | {"OIDC_SCOPES": "openid,profile"}, "must include openid"),
        (API | {"OIDC_GROUPS": "{nurses"}, "OIDC_GROUPS: Invalid JSON"),
        (API | {"OIDC_GROUPS": '{"g": {"role": "nurse"}}'}, "g, role: Input should be"),
        (API | {"OIDC_GROUPS": '{"g": {"ward": ["A"]}}'}, "g, ward: Extra"),
        (API | {"OIDC_GROUPS": '{"g": {"role": "admin", "wards": ["A"]}}'}, "every ward"),
        ({"KEY_SIGN_IN": "off"}, "no clinician could sign in"),
        ({"KEY_SIGN_IN": "false"}, "'on', 'read' or 'off'"),
        ({"EMERGENCY_MINUTES": "-1"}, "EMERGENCY_MINUTES"),
        ({"CDS_CLIENTS": json.dumps([EHR])}, "needs WARDWATCH_PUBLIC_URL"),
        (cds({"issuer": "ehr"}), "either jwks_url or jwks"),
        (cds(EHR | {"jwks_url": "http://ehr.example/keys"}), "https://"),
        (cds({"issuer": "ehr", "jwks": {"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}}), "no RSA"),
        (cds(EHR, EHR), "twice"),
        ({"CDS_ORIGINS": "*"}, "not an origin"),
        ({"CDS_ORIGINS": "https://ehr.example/app"}, "not an origin"),
    ],
)
def test_serve_names_the_mistake_and_starts_nothing(variables, cause, monkeypatch, tmp_path):
    for name, value in variables.items():
        monkeypatch.setenv(f"WARDWATCH_{name}", value)
    run = wardwatch("serve", "--port", 0, "--data-dir", tmp_path / "data")
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert cause in run.err
    assert "hush" not in run.err
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1", "[::1]:9000/realms/a"])
def test_plain_http_will_do_on_loopback(host):
    assert check_sign_on(Settings(oidc_issuer=f"http://{host}", oidc_audience="a")) is None


def test_the_settings_in_the_manual_are_accepted():
    page = (Path(__file__).parents[4] / "docs" / "security.md").read_text()
    examples = re.findall(r"```sh\n(WARDWATCH_.*?)```", page, re.S)
    assert len(examples) >= 4
    for example in examples:
        pairs = re.findall(r"^WARDWATCH_(\w+)=(?:'(.*?)'|(\S+))", example, re.S | re.M)
        check_sign_on(Settings(**{name.lower(): quoted or bare for name, quoted, bare in pairs}))
