"""Reads the JSON body of PUT /v1/patients/{id}."""

from datetime import datetime
from typing import Annotated, Any, Literal, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, WithJsonSchema, field_validator

from app.feeds.json import read_instant
from app.ingest.checks import MAX_AGE
from app.ingest.records import StayFacts
from app.store.times import rfc3339
from model.errors import InputError

Place = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]

_SEXES = {"f": "female", "m": "male", "o": "other", "u": "unknown"}


class PatientChanges(BaseModel):
    """A field that is left out keeps its value, and null clears it."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    admitted_at: datetime | None = Field(
        None,
        description="A time after the last discharge, or 6 h or more later, starts a new stay.",
    )
    discharged_at: datetime | None = Field(None, description="Ends the stay.")
    age: float | None = Field(None, ge=0, le=MAX_AGE, description="In years.")
    sex: Literal["female", "male", "other", "unknown"] | None = None
    name: str | None = Field(None, strict=True, description="As staff should read it.")
    spo2_scale: Literal[1, 2] | None = Field(
        None, description="NEWS2's scale for SpO2. A clinician chooses 2, for one stay."
    )
    ward: Place | None = None
    bed: Place | None = None
    covariates: dict[str, bool | float | str | None] | None = Field(
        None, description="Numbers or booleans, or the times of milestones. Replaces the whole set."
    )

    @field_validator("admitted_at", "discharged_at", mode="before")
    @classmethod
    def _instant(cls, given: Any, info: ValidationInfo) -> datetime | None:
        if given is not None and not isinstance(given, str):
            raise InputError("must be text such as 2026-03-01T10:15:00Z")
        return None if given is None else read_instant(given, str(info.field_name))

    @field_validator("age", mode="before")
    @classmethod
    def _not_boolean(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise InputError("must be a number of years")
        return given

    @field_validator("spo2_scale", mode="before")
    @classmethod
    def _scale(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise InputError("must be 1 or 2")
        return int(given) if given in ("1", "2") else given

    @field_validator("name")
    @classmethod
    def _trimmed(cls, given: str | None) -> str | None:
        return " ".join((given or "").split()) or None

    @field_validator("sex", mode="before")
    @classmethod
    def _any_spelling(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        spelling = given.strip().lower()
        return _SEXES.get(spelling, spelling) or None

    @field_validator("covariates", mode="before")
    @classmethod
    def _covariates(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        return {name: _covariate(name, value) for name, value in given.items() if value is not None}

    def facts(self) -> StayFacts:
        return cast(StayFacts, self.model_dump(exclude_unset=True))


class PatientAccepted(PatientChanges):
    """The fields that were sent, as they were understood."""

    patient_id: str


def _covariate(name: str, value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, int | float) and abs(value) < 1e300):
        return value
    if isinstance(value, str):
        try:
            return rfc3339(read_instant(value, name))
        except InputError:
            pass
    raise InputError(
        f"{name[:80]!r} must be a number, true or false, or a time such as 2026-03-01T10:15:00Z"
    )
