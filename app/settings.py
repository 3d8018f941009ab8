"""Settings. Each comes from the environment variable WARDWATCH_<NAME>."""

from typing import Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from model.errors import InputError

PREFIX = "WARDWATCH_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: str | None = Field(default=None, repr=False)
    redis_url: str | None = Field(default=None, repr=False)
    model: str | None = None
    rescore_seconds: float = Field(default=300, ge=1, le=86_400)
    stall_seconds: float = Field(default=20, ge=2, le=86_400)
    api_stands_in: bool = True
    max_concurrent_requests: int = Field(default=256, ge=1)
    log_level: str = Field(default="INFO", pattern="(?i)^(debug|info|warning|error)$")

    admin_key: SecretStr | None = None
    max_body_bytes: int = Field(default=64 * 2**20, ge=1024)
    rate_limit: float = Field(default=2000, gt=0, allow_inf_nan=False)
    webhook_allowed_hosts: str = ""

    # `access.sign_on.options` checks these against each other, and reads the two that are JSON.
    oidc_issuer: str | None = None
    oidc_audience: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_scopes: str = "openid profile offline_access"
    oidc_id_claim: str = "sub"
    oidc_roles_claim: str = "roles"
    oidc_wards_claim: str = "wards"
    oidc_groups_claim: str = "groups"
    oidc_groups: str | None = None
    oidc_recheck_seconds: float = Field(default=300, ge=1, le=86_400)
    key_sign_in: Literal["on", "read", "off"] = "on"
    emergency_minutes: float = Field(default=60, ge=0, le=24 * 60)
    cds_clients: str | None = None
    cds_origins: str = ""

    public_url: str | None = Field(default=None, pattern=r"^https?://\S+$")
    site_file: str | None = None
    mllp_allowed_senders: str = ""
    mllp_tls_cert: str | None = None
    mllp_tls_key: str | None = None
    mllp_tls_client_ca: str | None = None
    # Has every page say that its patients are not real. `wardwatch demo` sets it.
    simulated: bool = False

    def required(self, name: str) -> str:
        """The value of a setting that only `serve` can do without."""
        if value := getattr(self, name):
            return str(value)
        raise InputError(f"Set {PREFIX}{name.upper()}, or use `wardwatch serve`.")

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these same settings."""
        return {
            PREFIX + name.upper(): v.get_secret_value() if isinstance(v, SecretStr) else str(v)
            for name, v in self.model_dump(exclude_defaults=True, exclude_none=True).items()
        }


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{PREFIX}{str(first['loc'][0]).upper()}: {first['msg']}.") from None
