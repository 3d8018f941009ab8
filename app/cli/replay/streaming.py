"""Sends playbacks to the service, riding out its restarts."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import httpx

from app.cli.replay.recordings import Playback, Recording
from app.store.times import utc_now
from model.errors import InputError

_BATCH = 5000
_TICK_SECONDS = 0.5
_PATIENCE_SECONDS = 60


@dataclass
class Totals:
    accepted: int = 0
    duplicates: int = 0
    refusals: list[str] = field(default_factory=list)


def replay(
    recordings: Sequence[Recording], url: str, key: str, speed: float | None, ward: str
) -> Totals:
    """With no `speed`, everything is sent at once and every stay ends now."""
    if not key.isascii() or not key.isprintable():
        raise InputError("The key holds characters that no key has.")
    try:
        client = httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, timeout=60)
    except httpx.InvalidURL:
        raise InputError(f"{url!r} is not a URL such as http://127.0.0.1:8000.") from None
    with client:
        sender = _Sender(client, ward)
        started_at, started = utc_now(), time.monotonic()
        playing = [Playback(recording, started_at, speed) for recording in recordings]
        while playing:
            elapsed = time.monotonic() - started
            sender.send(playing, elapsed)
            if playing := [playback for playback in playing if playback.seconds > elapsed]:
                time.sleep(_TICK_SECONDS)
        return sender.totals


class _Sender:
    def __init__(self, client: httpx.Client, ward: str) -> None:
        self._client = client
        self._ward = ward
        self._facts_sent: dict[str, dict[str, Any]] = {}
        self._has_answered = False
        self.totals = Totals()

    def send(self, playbacks: Sequence[Playback], elapsed: float) -> None:
        batch: list[dict[str, Any]] = []
        for playback in playbacks:
            self._put(playback.patient_id, playback.facts(elapsed))
            batch += playback.take_observations(elapsed)
            while len(batch) >= _BATCH:
                self._post(batch[:_BATCH])
                del batch[:_BATCH]
        if batch:
            self._post(batch)

    def _put(self, patient_id: str, facts: dict[str, Any]) -> None:
        if self._facts_sent.get(patient_id) == facts:
            return
        self._facts_sent[patient_id] = facts
        path = "/v1/patients/" + quote(patient_id, safe="").replace(".", "%2E")
        response = self._request("PUT", path, facts | {"ward": self._ward})
        if response.status_code == 422:
            self.totals.refusals.append(f"{patient_id}: {_detail(response)}")
        else:
            _require_success(response)

    def _post(self, batch: list[dict[str, Any]]) -> None:
        response = self._request("POST", "/v1/observations", {"observations": batch})
        _require_success(response)
        report = response.json()
        self.totals.accepted += report["accepted"]
        self.totals.duplicates += report["duplicates"]
        for item in report["rejected"]:
            self.totals.refusals.append(f"{batch[item['index']]['patient_id']}: {item['reason']}")

    def _request(self, method: str, path: str, body: dict[str, Any]) -> httpx.Response:
        """Every request is safe to repeat. A URL that has never answered is taken for a mistake."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                response = self._client.request(method, path, json=body)
                self._has_answered = True
                if response.status_code not in (429, 502, 503) or time.monotonic() > deadline:
                    return response
            except httpx.TransportError as error:
                if not self._has_answered or time.monotonic() > deadline:
                    raise InputError(f"Cannot reach {self._client.base_url}: {error}") from None
            time.sleep(1)


def _require_success(response: httpx.Response) -> None:
    if response.status_code != 200:
        raise InputError(f"The service answered {response.status_code}: {_detail(response)}")


def _detail(response: httpx.Response) -> str:
    is_problem = response.headers.get("content-type") == "application/problem+json"
    return response.json().get("detail") if is_problem else response.reason_phrase
