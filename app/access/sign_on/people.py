"""Who an issuer's claims describe, and what the site lets them do."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from app.access.keys import MAX_NAME_LENGTH
from app.access.principal import LIMITABLE, Principal, Role
from app.access.sign_on.options import Group, groups_of
from app.access.sign_on.signatures import BadToken
from app.settings import Settings
from app.store.patients import text_problem
from app.store.reach import Reach

_NAME_CLAIMS = ("name", "preferred_username", "email")
_NO_ROLE = "This account has no role in Wardwatch. An administrator can give it one."
_TOO_MANY_GROUPS = (
    "This account is in too many groups for the issuer to list them."
    " An administrator can give it application roles instead."
)


@dataclass(frozen=True)
class Person:
    """Or a program with an account. `grants` holds each role's wards; `refusal`, why none."""

    id: str
    name: str
    grants: dict[str, list[str]]
    refusal: str = _NO_ROLE

    def holder(self) -> Principal:
        grants = {Role(role): Reach.of(wards) for role, wards in self.grants.items()}
        nowhere = Reach.of(())
        return Principal(
            self.name, None, self.id, reach=nowhere, grants=grants, refusal=self.refusal
        )


class ClaimReader:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._groups = groups_of(settings)

    def person(self, claims: Mapping[str, Any]) -> Person:
        id_claims = self._settings.oidc_id_claim.replace(",", " ").split()
        subject = _first_text(claims, *id_claims)
        if subject is None:
            raise BadToken("missing_claim subject")
        name = (_first_text(claims, *_NAME_CLAIMS) or subject).strip()[:MAX_NAME_LENGTH]
        given = self._wards_by_role(claims)
        grants = {
            role.value: sorted(wards)
            for role, wards in given.items()
            if role in LIMITABLE or not Reach.of(wards).is_limited
        }
        refusal = _NO_ROLE
        if given:
            refusal = f"The role {min(given)} acts on every ward, so it needs * among its wards."
        elif self._settings.oidc_groups_claim in _as_mapping(claims.get("_claim_names")):
            refusal = _TOO_MANY_GROUPS
        return Person(f"{self._settings.oidc_issuer}#{subject}", name, grants, refusal)

    def _wards_by_role(self, claims: Mapping[str, Any]) -> dict[Role, set[str]]:
        settings = self._settings
        roles = _texts(claims, settings.oidc_roles_claim)
        # A group's own name never counts, as anyone may be able to make one called "admin".
        named = [*roles, *_texts(claims, settings.oidc_groups_claim)]
        held = [self._groups[name] for name in named if name in self._groups]
        held += [Group(role=role) for role in Role if role in roles and role not in self._groups]
        shared = set(_texts(claims, settings.oidc_wards_claim))
        shared.update(ward for each in held if not each.role for ward in each.wards or ())
        found: dict[Role, set[str]] = defaultdict(set)
        for each in held:
            if each.role:
                found[each.role].update(each.wards or shared)
        return found


def _texts(claims: Mapping[str, Any], path: str) -> list[str]:
    """A list of names, or one name. Dots lead into nested claims, and may be in a name too."""
    if path not in claims:
        outer = (name for name in claims if path.startswith(f"{name}."))
        return [
            text
            for name in outer
            for text in _texts(_as_mapping(claims[name]), path[len(name) + 1 :])
        ]
    listed = claims[path] if isinstance(claims[path], list) else [claims[path]]
    return [each for each in listed if isinstance(each, str) and not text_problem(path, each)]


def _first_text(claims: Mapping[str, Any], *names: str) -> str | None:
    return next((text for name in names for text in _texts(claims, name)), None)


def _as_mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}
