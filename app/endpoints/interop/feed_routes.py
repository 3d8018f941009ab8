"""What an admin sees of misconfigured feeds."""

from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.endpoints.common.dependencies import Backend
from app.endpoints.common.roles import Admin
from app.feeds import held
from app.feeds.problems import clear_problems, list_problems
from app.feeds.retake import Retaken, retake

router = APIRouter(prefix="/v1", tags=["feeds"])


class _Counted(BaseModel):
    format: str = Field(description="json, csv, fhir or hl7.")
    sender: str = Field(description="As the site file names it. Empty for JSON and CSV.")
    count: int
    first_seen: datetime
    last_seen: datetime


class UnmappedCode(_Counted):
    system: str
    code: str
    display: str


class RefusalCause(_Counted):
    reason: str = Field(description="With values, times and identifiers blanked.")


class HeldFromSender(BaseModel):
    format: str
    sender: str
    items: int
    bytes: int
    oldest: datetime
    next_expiry: datetime


class HeldItems(BaseModel):
    held: list[HeldFromSender]


class FeedProblems(BaseModel):
    unmapped_codes: list[UnmappedCode]
    refusals: list[RefusalCause]


@router.get("/feed-problems", response_model=FeedProblems)
def get_feed_problems(caller: Admin, services: Backend) -> dict[str, Any]:
    """Unmapped codes and causes of refusal, the most frequent first."""
    return list_problems(services)


@router.delete("/feed-problems", status_code=204)
def delete_feed_problems(caller: Admin, services: Backend) -> None:
    """Start the counts again, as after a change to the site file."""
    clear_problems(services)


@router.get("/held-items", response_model=HeldItems)
def get_held_items(caller: Admin, services: Backend) -> dict[str, Any]:
    """How many items are kept for want of a mapping, by sender."""
    return {"held": held.summarise(services)}


@router.post("/held-items/retake")
def retake_held_items(caller: Admin, services: Backend) -> Retaken:
    """Take in again the items that lacked a mapping, by the site file as it is now."""
    return retake(services, caller)
