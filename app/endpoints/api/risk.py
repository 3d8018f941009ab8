"""A patient's risk."""

import re
from datetime import datetime
from functools import partial
from typing import Annotated

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Query, Request, Response

from app.access.audit import Outcome, row_for
from app.endpoints.api import schemas
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.replies import reply
from app.endpoints.common.roles import Reader, confine
from app.feeds.json import read_instant
from app.scoring.risk import patient_risk, risk_of, stored_risk
from app.scoring.waiting import ScoreWatcher
from app.store.times import EARLIEST, LATEST
from model.errors import InputError

MAX_WAIT_SECONDS = 300
MAX_HORIZON_HOURS = 720

router = APIRouter(prefix="/v1/patients", tags=["risk"])


@router.get("/{patient_id:path}/risk", response_model=schemas.Assessment)
async def get_risk(
    caller: Reader,
    services: Backend,
    request: Request,
    patient_id: str,
    horizon_hours: Annotated[
        float | None,
        Query(gt=0, le=MAX_HORIZON_HOURS, description="Changes `risk`, but not the decision."),
    ] = None,
    at: Annotated[
        str | None,
        Query(
            description="Assess as of this time, from what was measured and available by then.",
            json_schema_extra={"format": "date-time"},
        ),
    ] = None,
    event: Annotated[
        str | None,
        Query(description="The event whose figures stand at the top. By default, the first."),
    ] = None,
    wait: Annotated[
        float,
        Query(
            ge=0,
            allow_inf_nan=False,
            description="Seconds to wait for a score that includes all accepted data.",
        ),
    ] = 0,
) -> Response:
    """The current stay's assessment."""
    fits: CapacityLimiter = request.app.state.fits
    if at is not None:
        arguments = (services, patient_id, horizon_hours, _instant(at), event)
        return reply(await to_thread.run_sync(patient_risk, *arguments, limiter=fits))
    # Where nothing can refuse the reply once its score is read, the read commits the audit entry.
    is_certain = event is None and horizon_hours is None and not (wait and caller.reach.is_limited)
    entry = row_for(caller, [patient_id], Outcome.DONE) if is_certain else None
    watcher: ScoreWatcher = request.app.state.watcher
    score = await watcher.fresh_score(patient_id, min(wait, MAX_WAIT_SECONDS), entry)
    if score.is_entered:
        caller.mark_recorded([patient_id])
    if wait:  # The patient may have been moved meanwhile.
        await confine(request, caller)
    if stored := stored_risk(score, horizon_hours, event):
        return Response(stored, media_type="application/json")
    # Taking turns, these leave the threads and connections to ingest however many there are.
    turns = fits if score.document is None else request.app.state.conversions
    work = partial(risk_of, services, score, horizon_hours, event)
    return reply(await to_thread.run_sync(work, limiter=turns))


def _instant(text: str) -> datetime:
    # The + of an offset arrives as a space unless the client has escaped it.
    instant = read_instant(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text[:80]), "at")
    if not EARLIEST < instant < LATEST:
        raise InputError(f"at: must lie between the years {EARLIEST.year} and {LATEST.year}")
    return instant
