"""The sign-on settings that have a structure, and the checks that they make sense together."""

import re
from contextlib import suppress
from ipaddress import ip_address
from typing import Annotated, Any, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from app.access.principal import LIMITABLE, Role
from app.access.sign_on.signatures import read_keys
from app.settings import PREFIX, Settings
from app.store.reach import Reach
from app.store.wards import EVERY_WARD
from model.errors import InputError

_Parsed = TypeVar("_Parsed")
_Name = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00-\x1f]*$")]
_ORIGIN = re.compile(r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d+)?")
_SAFE = "must be an https:// address, or http:// on loopback"
_NEEDS = (
    ("oidc_audience", "oidc_issuer"),
    ("oidc_client_id", "oidc_issuer"),
    ("oidc_client_id", "oidc_client_secret"),
    ("oidc_client_secret", "oidc_client_id"),
    ("oidc_groups", "oidc_issuer"),
    # A client's token names the address that it calls, and a request could claim any.
    ("cds_clients", "public_url"),
)


class Group(BaseModel):
    """What a group's members get. With both a role and wards, the role holds on just those."""

    model_config = ConfigDict(extra="forbid")

    role: Role | None = None
    wards: list[_Name] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _limit_can_be_honoured(self) -> Self:
        if self.role and self.role not in LIMITABLE and Reach.of(self.wards).is_limited:
            raise ValueError(f'the role {self.role} acts on every ward, so give it ["*"]')
        return self


class CdsClient(BaseModel):
    model_config = ConfigDict(extra="forbid")

    issuer: _Name
    name: _Name | None = None
    jwks_url: str | None = None
    jwks: dict[str, Any] | None = None
    wards: list[_Name] = Field([EVERY_WARD], min_length=1)

    @model_validator(mode="after")
    def _has_keys(self) -> Self:
        if (self.jwks_url is None) == (self.jwks is None):
            raise ValueError("give either jwks_url or jwks")
        if self.jwks_url is not None and not is_safe_address(self.jwks_url):
            raise ValueError(f"jwks_url {_SAFE}")
        if self.jwks is not None and not read_keys(self.jwks):
            raise ValueError("jwks holds no RSA, EC or Ed25519 key")
        return self


def groups_of(settings: Settings) -> dict[str, Group]:
    return _parse("oidc_groups", settings.oidc_groups or "{}", TypeAdapter(dict[str, Group]))


def cds_clients_of(settings: Settings) -> dict[str, CdsClient]:
    listed = _parse("cds_clients", settings.cds_clients or "[]", TypeAdapter(list[CdsClient]))
    by_issuer = {client.issuer: client for client in listed}
    if len(by_issuer) < len(listed):
        raise InputError(f"{PREFIX}CDS_CLIENTS lists an issuer twice.")
    return by_issuer


def cds_origins_of(settings: Settings) -> list[str]:
    origins = [each.lower().rstrip("/") for each in settings.cds_origins.replace(",", " ").split()]
    for origin in origins:
        if not _ORIGIN.fullmatch(origin):
            raise InputError(
                f"{PREFIX}CDS_ORIGINS: {origin!r} is not an origin such as https://ehr.example.org."
            )
    return origins


def check_sign_on(settings: Settings) -> None:
    """Raise the first mistake. The issuer is not asked, as the start must not depend on it."""
    for name, needed in _NEEDS:
        if getattr(settings, name) and not getattr(settings, needed):
            raise InputError(f"{PREFIX}{name.upper()} needs {PREFIX}{needed.upper()} to be set.")
    if settings.oidc_issuer:
        _check_issuer(settings, settings.oidc_issuer)
    if settings.key_sign_in != "on" and not settings.oidc_client_id:
        raise InputError(
            f"{PREFIX}KEY_SIGN_IN={settings.key_sign_in} needs {PREFIX}OIDC_CLIENT_ID,"
            " or no clinician could sign in."
        )
    groups_of(settings)
    cds_clients_of(settings)
    cds_origins_of(settings)


def is_safe_address(url: object) -> bool:
    """Whether what comes from there cannot be changed on the way."""
    if not isinstance(url, str) or not re.fullmatch(r"[!-~]+", url):
        return False
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0 and parts.username is None:
            if parts.scheme == "http":
                return parts.hostname == "localhost" or ip_address(parts.hostname).is_loopback
            return parts.scheme == "https"
    return False


def _check_issuer(settings: Settings, issuer: str) -> None:
    if not is_safe_address(issuer):
        raise InputError(f"{PREFIX}OIDC_ISSUER {_SAFE}.")
    if re.search(r"[?#]|/\.well-known/", issuer):
        raise InputError(
            f"{PREFIX}OIDC_ISSUER must be the issuer alone, with no /.well-known/ and no query."
        )
    if not (settings.oidc_audience or settings.oidc_client_id):
        raise InputError(
            f"{PREFIX}OIDC_ISSUER needs {PREFIX}OIDC_AUDIENCE for the API,"
            f" or {PREFIX}OIDC_CLIENT_ID for the pages."
        )
    if settings.oidc_audience == settings.oidc_client_id:
        raise InputError(
            f"{PREFIX}OIDC_AUDIENCE must differ from {PREFIX}OIDC_CLIENT_ID,"
            " or the pages' ID tokens would pass for access tokens."
        )
    if "openid" not in settings.oidc_scopes.split():
        raise InputError(f"{PREFIX}OIDC_SCOPES must include openid, with spaces between scopes.")


def _parse(name: str, text: str, shape: TypeAdapter[_Parsed]) -> _Parsed:
    try:
        return shape.validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        place = [PREFIX + name.upper(), *map(str, first["loc"])]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{', '.join(place)}: {cause}.") from None
