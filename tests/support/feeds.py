"""FHIR resources and HL7 v2 messages as senders write them, and a service to send them to."""

import gzip
import json
from contextlib import contextmanager
from functools import cache

import hl7
import jsonschema
from fastapi.testclient import TestClient

from app.endpoints.application import create_app
from tests.support.charting import stored
from tests.support.stack import ADMIN_KEY

AT = "2024-03-01T10:15:00Z"
LATER = "2024-03-01T11:15:00Z"
LOINC = "http://loinc.org"
SNOMED = "http://snomed.info/sct"


def concept(*codes, system=LOINC):
    return {"coding": [{"system": system, "code": code} for code in codes]}


def component(code, value=None, unit=None, **quantity):
    measured = {"valueQuantity": {"value": value, "code": unit, **quantity}}
    return {"code": concept(code)} | ({} if value is None else measured)


def observation(patient_id, loinc="8867-4", value=80, unit="/min", **elements):
    """An element given as None is left out."""
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "subject": {"reference": f"Patient/{patient_id}"},
        "effectiveDateTime": AT,
        **component(loinc, value, unit),
        **elements,
    }
    return {name: element for name, element in resource.items() if element is not None}


def bundle(kind, *entries):
    """Each entry is a resource, or a whole entry."""
    whole = [{"resource": each} if "resourceType" in each else each for each in entries]
    return {"resourceType": "Bundle", "type": kind, "entry": whole}


def segment(name, **fields):
    """`segment("OBX", f3="8867-4")` fills field 3."""
    numbered = {int(key[1:]): str(value) for key, value in fields.items()}
    return "|".join([name, *(numbered.get(n, "") for n in range(1, max(numbered) + 1))])


def msh(kind="ORU^R01", sent="20240301120000+0000", **fields):
    chosen = {"f3": "LAB", "f4": "GENERAL", "f5": "WARDWATCH", "f6": "ICU", "f7": sent, "f9": kind}
    line = segment(
        "MSH", **{"f2": "^~\\&", **chosen, "f10": "C1", "f11": "P", "f12": "2.5"} | fields
    )
    return line.replace("MSH||", "MSH|", 1)


def obx(code="8867-4^^LN", value=80, unit="/min", status="F", time="20240301101500", **fields):
    chosen = {"f2": "NM", "f3": code, "f5": value, "f6": unit, "f11": status, "f14": time}
    return segment("OBX", **chosen | fields)


def oru(patient_id, *results, order=None, **header):
    request = segment("OBR", **{"f1": 1, "f3": "ORDER1"} | (order or {}))
    return "\r".join([msh(**header), segment("PID", f3=patient_id), request, *results]) + "\r"


def adt(trigger, patient_id, *others, sent="20240301120000+0000", person=None, **visit):
    lines = [msh(f"ADT^{trigger}", sent), segment("PID", f3=patient_id, **person or {})]
    return "\r".join([*lines, segment("PV1", **{"f2": "I"} | visit), *others]) + "\r"


def encounter(patient_id, status, **elements):
    subject = {"reference": f"Patient/{patient_id}"}
    return {
        "resourceType": "Encounter",
        "id": "e1",
        "status": status,
        "subject": subject,
    } | elements


class Ack:
    """An acknowledgement, as an independent parser reads it."""

    def __init__(self, content, encoding="utf-8"):
        self.message = hl7.parse(content, encoding=encoding)
        self.code = self.message["MSA.1"]
        errors = (str(line) for line in self.message if str(line[0]) == "ERR")
        self.remark = self.message.unescape(str(self.message.segment("MSA")).split("|", 3)[-1])
        self.errors = self.message.unescape(" ".join(errors))


class Feed:
    def __init__(self, client):
        self.client = client

    def fhir(self, resource, path="/fhir", **options):
        return self.client.post(path, content=json.dumps(resource), **options)

    def hl7(self, message):
        response = self.client.post("/hl7", content=message)
        assert response.status_code == 200, response.text
        return Ack(response.text)

    def json(self, patient_id, signal, value, **fields):
        item = {"patient_id": patient_id, "signal": signal, "value": value, "time": AT} | fields
        return self.client.post("/v1/observations", json={"observations": [item]}).json()

    def csv(self, *lines, **query):
        body, headers = "\n".join(lines), {"Content-Type": "text/csv"}
        return self.client.post("/v1/observations", content=body, params=query, headers=headers)

    def problems(self):
        """The admin's list, as one text."""
        return self.client.get("/v1/feed-problems").text

    def patient(self, patient_id):
        return self.client.get(f"/v1/patients/{patient_id}").json()

    def stored(self, patient_id):
        known = self.client.get(f"/v1/patients/{patient_id}/observations").status_code != 404
        return stored(self.client, patient_id) if known else []

    def values(self, patient_id):
        return [(each["signal"], round(each["value"], 2)) for each in self.stored(patient_id)]

    def stays(self, patient_id):
        from app.store.patients import find_stays

        with self.client.app.state.services.autocommit.connect() as connection:
            return find_stays(connection, patient_id)


@contextmanager
def feed_of(services, folder=None, site=None):
    """An application in this process, with `site` as the text of its site file."""
    settings = services.settings
    if site is not None:
        (folder / "site.toml").write_text(site)
        settings = settings.model_copy(update={"site_file": str(folder / "site.toml")})
    headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
    with TestClient(create_app(settings), headers=headers) as client:
        yield Feed(client)


def diagnostics(response):
    return " ".join(issue["diagnostics"] for issue in response.json()["issue"])


@cache
def _definitions(shared_dir):
    packed = (shared_dir / "samples" / "fhir-r4.schema.json.gz").read_bytes()
    return json.loads(gzip.decompress(packed))["definitions"]


def assert_valid_fhir(resource, shared_dir):
    """Against HL7's R4 schema, which does not forbid the empty elements that FHIR does."""
    used = ("OperationOutcome", "RiskAssessment")
    # Trying each of the 146 resource types wherever one may stand takes seconds.
    narrowed = {"ResourceList": {"oneOf": [{"$ref": f"#/definitions/{name}"} for name in used]}}
    schema = {
        "$ref": f"#/definitions/{resource['resourceType']}",
        "definitions": _definitions(shared_dir) | narrowed,
    }
    jsonschema.Draft6Validator(schema).validate(resource)
    assert not any(empty in json.dumps(resource) for empty in ("[]", "{}", '""', "null"))
