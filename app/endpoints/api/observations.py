"""Observations in, as JSON or CSV, and the stored values out."""

import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from app.access.principal import Principal
from app.endpoints.api import schemas
from app.endpoints.api.observation_list import list_observations
from app.endpoints.api.openapi import schema_of
from app.endpoints.common.bodies import with_body
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.replies import reply
from app.endpoints.common.roles import Ingester, Reader
from app.feeds import problems
from app.feeds.csv import read_csv
from app.feeds.held import hold
from app.feeds.json import read_json
from app.feeds.site_file import known_site, site_in_force
from app.ingest.pipeline import ingest
from app.ingest.records import Receipt, Record, Status
from app.services import Services
from model.errors import TooLargeError
from model.tables.options import DateOrder, DecimalMark, TableOptions

MAX_PAGE = 10_000

# Reading this much holds the event loop up for less than a hop to a thread would cost.
_SMALL_BODY_BYTES = 8192
_CSV_TYPES = ("text/csv", "application/csv", "text/tab-separated-values")
# Many clients name a type of their own, or none, for a body that is JSON.
_JSON_TYPES = ("", "application/json", "application/x-www-form-urlencoded", "text/plain")
_BODY = {
    "required": True,
    "content": {
        "application/json": schema_of(schemas.ObservationBatch),
        "text/csv": {"schema": {"type": "string"}},
    },
}

router = APIRouter(prefix="/v1", tags=["observations"])


@router.post(
    "/observations", response_model=schemas.IngestReport, openapi_extra={"requestBody": _BODY}
)
async def post_observations(
    caller: Ingester,
    services: Backend,
    request: Request,
    timezone: Annotated[str | None, Query(description="IANA zone of times with no offset.")] = None,
    date_order: Annotated[DateOrder | None, Query(description="For CSV.")] = None,
    decimal: Annotated[DecimalMark | None, Query(description="For CSV.")] = None,
) -> Response:
    """Store a batch. A 200 means that all but the `rejected` items are committed."""
    format, encoding = _format(request.headers.get("content-type", ""))
    options = TableOptions(timezone, date_order, decimal, encoding)
    try:
        if format == "json" and (accepted := await _append(request, caller, options)):
            return reply({"accepted": accepted, "duplicates": 0, "rejected": []})
        return reply(await with_body(request, partial(_store, services, caller, format, options)))
    except TooLargeError as error:
        raise HTTPException(413, str(error)) from None


@router.get("/patients/{patient_id:path}/observations", response_model=schemas.ObservationPage)
def get_observations(
    caller: Reader,
    services: Backend,
    patient_id: str,
    limit: Annotated[int, Query(ge=1, description=f"A page holds at most {MAX_PAGE}.")] = 1000,
    cursor: str | None = None,
) -> Response:
    """The current values of all the patient's stays, oldest first, in the catalogue's units."""
    with services.autocommit.connect() as connection:
        return reply(list_observations(connection, patient_id, min(limit, MAX_PAGE), cursor))


def _format(content_type: str) -> tuple[str, str | None]:
    """The format's name, and the character set if one is given."""
    media_type, *parameters = (part.strip() for part in content_type.lower().split(";"))
    if media_type in _CSV_TYPES:
        charsets = (p.removeprefix("charset=") for p in parameters if p.startswith("charset="))
        return "csv", next(charsets, "").strip('"') or None
    if media_type in _JSON_TYPES or media_type.endswith("+json"):
        return "json", None
    raise HTTPException(415, "Send the body as application/json or text/csv.")


async def _append(request: Request, caller: Principal, options: TableOptions) -> int:
    """How many readings were stored without a thread: all those of a bed's post, or none."""
    body, state = await request.body(), request.app.state
    if len(body) > _SMALL_BODY_BYTES or (site := known_site(state.services)) is None:
        return 0
    batch, began_at = read_json(body, options.zone, site), time.monotonic()
    if batch.notices or batch.excerpts:
        return 0
    if (stay := await state.appender.append(batch.records, format="json", caller=caller)) is None:
        return 0
    state.watcher.expect(*stay, since=began_at)
    return len(batch.records)


def _store(
    services: Services, caller: Principal, format: str, options: TableOptions, body: bytes
) -> dict[str, Any]:
    site = site_in_force(services)
    batch = (
        read_csv(body, options, site) if format == "csv" else read_json(body, options.zone, site)
    )
    receipt = ingest(services, batch.records, format=format, caller=caller)
    hold(services, site.held, format, batch.excerpts, caller, receipt.patient_ids)
    unmapped = Counter({problems.unmapped(gap.term): n for gap, n in batch.unknown_columns.items()})
    problems.count_problems(services, format, [*receipt.reasons.values(), *batch.notices], unmapped)
    report = _report(receipt, batch.records, batch.indexes)
    if format == "csv" and not any(report.values()):
        report["detail"] = "No value was stored: no column of a known signal holds one."
    return report | ({"ignored_columns": batch.ignored_columns} if batch.ignored_columns else {})


def _report(
    receipt: Receipt, records: Sequence[Record], indexes: Sequence[int | None]
) -> dict[str, Any]:
    """A record with no index is a patient's facts, whose refusal goes to the first row."""
    counts = Counter(s for s, i in zip(receipt.statuses, indexes, strict=True) if i is not None)
    first_rows: dict[str | None, int] = {}
    for record, index in zip(records, indexes, strict=True) if receipt.reasons else ():
        if index is not None:
            first_rows.setdefault(getattr(record, "patient_id", None), index)
    rejected = []
    for position, reason in receipt.reasons.items():
        if (index := indexes[position]) is None:
            index = first_rows.get(getattr(records[position], "patient_id", None), 0)
        rejected.append({"index": index, "reason": reason.encode(errors="replace").decode()})
    return {
        "accepted": counts[Status.CREATED] + counts[Status.CHANGED],
        "duplicates": counts[Status.DUPLICATE],
        "rejected": rejected,
    }
