from dataclasses import replace

import pytest

from model.bundles.bundle import load_bundle
from tests.support.charting import post
from tests.support.ward import alerts_of, day, score


def variant(shift):
    """The default model, with `shift` added to its first event's log-hazard."""
    bundle = load_bundle()
    return replace(bundle.with_event(hazard=bundle.hazard.recalibrated(shift, 1.0)), name="variant")


def load(client, bundle):
    reply = client.post("/v1/models", content=bundle.to_json())
    assert (reply.status_code, reply.json()["id"]) == (201, bundle.id)
    return bundle.id


def roles(client):
    return {m["role"]: m["id"] for m in client.get("/v1/models").json()["models"] if m["role"]}


def test_load_shadow_compare_promote_and_roll_back(local_client, services):
    api, shipped = local_client, load_bundle().id

    def rescored():
        score(services, "well", "ill")
        risk = api.get("/v1/patients/well/risk").json()
        return risk["model"], risk["decision"]

    post(api, day("well", declining=False) + day("ill"))
    eager = load(api, variant(6))
    assert rescored() == (shipped, "no_alert")
    assert api.get("/v1/models/comparison").status_code == 409

    assert api.post(f"/v1/models/{eager}/shadow").json()["role"] == "shadow"
    assert (rescored(), alerts_of(api, "well")) == ((shipped, "no_alert"), [])
    comparison = api.get("/v1/models/comparison").json()
    assert (comparison["pairs"], comparison["agreement"]) == (2, 0.5)
    assert comparison["table"]["no_alert"] == {"no_alert": 0, "alert": 1, "abstain": 0}
    assert comparison["shadow"]["mean_risk"] > comparison["active"]["mean_risk"]
    assert comparison["disagreements"] == [
        {"patient_id": "well", "active": "no_alert", "shadow": "alert"}
    ]

    api.post(f"/v1/models/{eager}/promote")
    assert (roles(api), rescored()) == ({"active": eager}, (eager, "alert"))
    assert [alert["basis"]["model"] for alert in alerts_of(api, "ill")] == [shipped]

    assert api.post("/v1/models/rollback").json()["id"] == shipped
    assert rescored() == (shipped, "no_alert")
    past = api.get("/v1/patients/well/assessments").json()["assessments"]
    assert [each["model"] for each in past if not each["shadow"]] == [
        shipped,
        eager,
        shipped,
        shipped,
    ]
    assert [each["model"] for each in past if each["shadow"]] == [eager]
    actions = [entry["action"] for entry in api.get("/v1/audit").json()["entries"]]
    assert any("promote" in action and eager in action for action in actions)


def test_each_rollback_goes_further_back(local_client):
    shipped = roles(local_client)["active"]
    first, second = (load(local_client, variant(shift)) for shift in (0.1, 0.2))
    for model_id in (first, second):
        local_client.post(f"/v1/models/{model_id}/promote")
    local_client.post(f"/v1/models/{first}/shadow")
    assert [local_client.post("/v1/models/rollback").json()["id"] for _ in "12"] == [first, shipped]
    assert local_client.post("/v1/models/rollback").status_code == 409
    assert roles(local_client) == {"active": shipped}


def test_what_cannot_be_a_model_or_a_shadow_is_refused(local_client):
    before = local_client.get("/v1/models").json()
    whole = load_bundle().to_json()
    for content in ("", "[]", "{}", b"\x80\x04K\x01.", whole[: len(whole) // 2]):
        assert local_client.post("/v1/models", content=content).status_code == 422
    assert local_client.post("/v1/models/nothing@0/promote").status_code == 404
    assert local_client.post(f"/v1/models/{before['models'][0]['id']}/shadow").status_code == 422
    assert local_client.get("/v1/models").json() == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bundle_saved_by_a_windows_editor_is_the_same_model(local_client, encoding):
    bundle = load_bundle()
    reply = local_client.post("/v1/models", content=bundle.to_json().encode(encoding))
    assert reply.json()["id"] == bundle.id
