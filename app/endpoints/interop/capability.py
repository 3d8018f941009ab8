"""The CapabilityStatement."""

from importlib.metadata import version
from typing import Any

from app.feeds.fhir.entries import MAX_ENTRIES

_LAST_CHANGED = "2026-12-21"


def capability_statement(base_url: str) -> dict[str, Any]:
    def taken(kind: str, purpose: str, *more: str) -> dict[str, Any]:
        return {
            "type": kind,
            "documentation": purpose,
            "interaction": [{"code": code} for code in ("create", "update", *more)],
            "updateCreate": True,
            "conditionalCreate": True,
            "conditionalUpdate": True,
            "conditionalDelete": "not-supported",
        }

    risk = {
        "type": "RiskAssessment",
        "documentation": "The current assessment of one patient. Probabilities are percentages.",
        "interaction": [{"code": "search-type"}],
        "searchParam": [{"name": name, "type": "reference"} for name in ("subject", "patient")],
    }
    rest = {
        "mode": "server",
        "documentation": "The base also takes collection and searchset Bundles, and NDJSON, of up"
        f" to {MAX_ENTRIES:,} resources. Resources are not kept whole and cannot be read back."
        " A conditional create or update may search by one identifier, and by nothing else.",
        "security": {
            "description": "Send an API key or an access token as `Authorization: Bearer KEY`."
        },
        "resource": [
            taken("Observation", "Vital signs and laboratory results. Ids are kept.", "delete"),
            taken("Patient", "Age, sex, identifiers and merges."),
            taken("Encounter", "Admission, place and discharge."),
            risk,
        ],
        "interaction": [{"code": "transaction"}, {"code": "batch"}],
    }
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": _LAST_CHANGED,
        "kind": "instance",
        "software": {"name": "Wardwatch", "version": version("wardwatch")},
        "implementation": {
            "description": "Bedside early warning. Research software, not a medical device.",
            "url": f"{base_url}/fhir",
        },
        "fhirVersion": "4.0.0",
        "format": ["json", "application/fhir+json"],
        "rest": [rest],
    }
