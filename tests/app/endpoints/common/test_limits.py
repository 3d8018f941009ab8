import pytest
from fastapi import HTTPException
from fastapi.testclient import TestClient

from app.endpoints.application import create_app
from app.endpoints.common.limits import BURST_SECONDS, MAX_BYTES_BEFORE_KEY, RateLimit
from app.settings import Settings
from tests.support.access import bearer, contents
from tests.support.charting import reading
from tests.support.stack import ADMIN_KEY
from tests.support.ward import new_key

LIMIT = 2048
JSON = {"content-type": "application/json"}


@pytest.fixture
def limited(services):
    def client(**limits):
        application = create_app(services.settings.model_copy(update=limits))
        return TestClient(application, headers=bearer(ADMIN_KEY))

    return client


def test_a_bucket_allows_a_burst_and_then_the_rate():
    now = 0.0
    limit = RateLimit(0.5, lambda: now)
    for idle_seconds, allowed in ((0, BURST_SECONDS // 2), (4, 2), (1e6, BURST_SECONDS // 2)):
        now += idle_seconds
        for _ in range(allowed):
            limit.spend("key")
        with pytest.raises(HTTPException) as refusal:
            limit.spend("key")
        assert refusal.value.headers == {"Retry-After": "2"}


def test_the_default_rate_carries_5000_beds_that_post_and_read_each_vital_apart():
    now, per_second = 0.0, 5000 * 7 * 2 / 60
    limit = RateLimit(Settings().rate_limit, lambda: now)
    admitted = 0
    while now < 60:
        now += 1 / per_second
        limit.spend("one key for everything")
        admitted += 1
    assert admitted >= 70_000


def test_a_key_over_its_rate_is_refused_and_no_other_is(limited, services):
    batch = {"observations": [reading("p1")]}
    with limited(rate_limit=0.001) as client:
        assert client.get("/v1/patients").status_code == 200
        refused = client.post("/v1/observations", json=batch)
        assert refused.status_code == refused.json()["status"] == 429
        assert int(refused.headers["retry-after"]) > 0
        assert client.post("/fhir", json={}).json()["issue"][0]["code"] == "throttled"
        assert contents(services.engine)["observations"] == []
        other = bearer(new_key(services, "someone", "ingest"))
        assert client.post("/v1/observations", json=batch, headers=other).status_code == 200


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_refused_in_each_route_s_own_words(limited, chunked):
    def send(client, method, path, size):
        body = b'{"observations": []}'.ljust(size)
        return client.request(method, path, content=iter([body]) if chunked else body, headers=JSON)

    with limited(max_body_bytes=LIMIT) as client:
        assert send(client, "POST", "/v1/observations", LIMIT).status_code == 200
        for method, path, media_type in (
            ("POST", "/v1/observations", "application/problem+json"),
            ("PUT", "/v1/patients/p1", "application/problem+json"),
            ("PUT", "/v1/wards/icu", "application/problem+json"),
            ("POST", "/fhir", "application/fhir+json"),
        ):
            response = send(client, method, path, LIMIT + 1)
            assert (response.status_code, response.headers["content-type"]) == (413, media_type)
            assert "2,048 bytes" in response.text


def test_a_stranger_cannot_have_a_large_body_parsed(limited):
    body = b'{"observations": []}'.ljust(MAX_BYTES_BEFORE_KEY + 1)
    stranger = bearer("not a key") | JSON
    with limited() as client:
        assert client.put("/v1/wards/icu", content=body, headers=stranger).status_code == 413
        assert client.post("/v1/observations", content=body, headers=stranger).status_code == 401
        assert client.post("/v1/observations", content=body, headers=JSON).status_code == 200
