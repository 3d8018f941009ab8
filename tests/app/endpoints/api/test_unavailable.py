"""What clients are told while Postgres is away or not set up."""

import pytest
from fastapi.testclient import TestClient

from app.endpoints.application import create_app
from app.runtime.postgres import database_url
from tests.support.charting import reading
from tests.support.stack import ADMIN_KEY


@pytest.fixture(params=["down", "not migrated"])
def client(request, servers, tmp_path):
    url = database_url(tmp_path) if request.param == "down" else servers.empty_database_url()
    settings = servers.settings(database_url=url)
    headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
    with TestClient(create_app(settings), headers=headers) as in_process:
        yield in_process


def test_clients_are_told_to_try_again(client):
    responses = [
        client.post("/v1/observations", json={"observations": [reading("p")]}),
        client.put("/v1/patients/p", json={}),
        client.get("/v1/patients/p/risk"),
        client.get("/v1/patients/p/risk?wait=1"),
        client.get("/v1/patients"),
        client.get("/readyz"),
    ]
    assert [(r.status_code, r.headers["retry-after"]) for r in responses] == [(503, "2")] * 6
    assert client.get("/healthz").status_code == 200
