"""From claims and groups to roles and wards."""

import json

import pytest

from app.access.principal import CLINICIANS, READERS
from app.access.sign_on.people import ClaimReader
from app.settings import Settings

GROUPS = {
    "/icu/nurses": {"role": "clinician", "wards": ["ICU"]},
    "auditors": {"role": "read", "wards": ["*"]},
    "doctors": {"role": "clinician"},
    "renal": {"wards": ["Renal", "Dialysis"]},
    "admin": {},
}


def person(claims, **settings):
    settings = Settings(oidc_issuer="https://id.example", **settings)
    return ClaimReader(settings).person({"sub": "s"} | claims)


@pytest.mark.parametrize(
    ("claims", "grants"),
    [
        ({"groups": ["/icu/nurses", "choir"]}, {"clinician": ["ICU"]}),
        (
            {"groups": ["doctors", "renal"], "wards": ["A"]},
            {"clinician": ["A", "Dialysis", "Renal"]},
        ),
        ({"roles": ["doctors"]}, {"clinician": []}),
        ({"groups": ["renal", "clinician"]}, {}),
        ({"roles": ["admin"], "wards": ["*"]}, {}),
        ({"roles": ["ingest", "read"], "wards": ["A"]}, {"read": ["A"]}),
        ({"roles": ["read", 3, {}], "wards": ["A", None, "", "B\0", ["*"]]}, {"read": ["A"]}),
        ({"roles": {"read": True}, "wards": "*"}, {}),
    ],
)
def test_claims_and_mapped_groups_give_roles_on_wards(claims, grants):
    assert person(claims, oidc_groups=json.dumps(GROUPS)).grants == grants


def test_reading_every_ward_does_not_widen_where_one_may_respond():
    groups = {"groups": ["/icu/nurses", "auditors"]}
    caller = person(groups, oidc_groups=json.dumps(GROUPS)).holder()
    caller.act_as(READERS)
    assert caller.reach.names == ["*"]
    caller.act_as(CLINICIANS)
    assert caller.reach.names == ["ICU"]


@pytest.mark.parametrize(
    ("path", "claims"),
    [
        ("realm_access.roles", {"realm_access": {"roles": ["read"]}}),
        (
            "resource_access.ward.watch.roles",
            {"resource_access": {"ward.watch": {"roles": "read"}}},
        ),
        ("https://example.org/roles", {"https://example.org/roles": ["read"]}),
    ],
)
def test_a_site_names_its_own_claim(path, claims):
    assert list(person(claims | {"roles": ["clinician"]}, oidc_roles_claim=path).grants) == ["read"]


def test_a_person_is_known_by_the_first_id_claim_and_shown_by_the_first_name():
    found = person({"uid": "7", "name": " ", "email": "a@example.org"}, oidc_id_claim="uid,sub")
    assert (found.id, found.name) == ("https://id.example#7", "a@example.org")
    assert person({}, oidc_id_claim="uid,sub").name == "s"
