"""Adds to the OpenAPI document what FastAPI cannot see: errors, and bodies read by hand."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.endpoints.api.schemas import Problem
from app.endpoints.common.problems import PROBLEM_TYPE

_REFERENCE = "#/components/schemas/{model}"
_OUTCOME = {"application/fhir+json": {"schema": {"type": "object"}}}
_ERRORS = {"4XX": "Refused; the body names the cause.", "5XX": "Try again after `Retry-After`."}
_extra_models: list[type[BaseModel]] = []


def schema_of(model: type[BaseModel]) -> dict[str, Any]:
    """A media type's entry, for a model that appears in no handler's signature."""
    if model not in _extra_models:
        _extra_models.append(model)
    return {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}


def install_openapi(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        for path, operations in document["paths"].items():
            errors = _OUTCOME if path.startswith("/fhir") else {PROBLEM_TYPE: schema_of(Problem)}
            for operation in operations.values():
                responses = operation["responses"]
                if responses.get("422", {}).get("description") == "Validation Error":
                    del responses["422"]
                for codes, meaning in _ERRORS.items():
                    responses.setdefault(codes, {"description": meaning, "content": errors})
        _, extra = models_json_schema(
            [(model, "validation") for model in _extra_models], ref_template=_REFERENCE
        )
        document["components"]["schemas"] |= extra["$defs"]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
