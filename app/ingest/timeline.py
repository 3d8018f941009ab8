"""One patient's stays, and how admissions, transfers, discharges and merges change them."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from app.ingest.records import PatientEvent
from app.store.times import EARLIEST, LATEST
from model.errors import InputError

# Readings this long before an admission, as from the emergency department, are part of the stay.
LEAD_IN = timedelta(hours=24)
# Readings this long after a discharge still belong to it. Later ones open a new stay.
TAIL = timedelta(hours=1)
# An admission time this close to a stay's own corrects it, rather than starting another.
SAME_ADMISSION = timedelta(hours=6)


@dataclass
class Episode:
    """The columns of `stays` that events decide. `id` is None until it is stored."""

    id: int | None = None
    status: str = "open"
    starts_at: datetime | None = None
    ends_at: datetime | None = None
    visit: str | None = None
    admitted_at: datetime | None = None
    discharged_at: datetime | None = None
    age: float | None = None
    sex: str | None = None
    ward: str | None = None
    bed: str | None = None
    previous_ward: str | None = None
    previous_bed: str | None = None
    covariates: dict[str, Any] = field(default_factory=dict)
    facts_sent_at: datetime | None = None
    status_sent_at: datetime | None = None
    last_observed_at: datetime | None = None

    def close(self, at: datetime, status: str = "discharged") -> None:
        self.status, self.discharged_at = status, at

    def reopen(self) -> None:
        self.status, self.discharged_at = "open", None


class Timeline:
    """At most one stay is open, and it is the last."""

    def __init__(self, episodes: list[Episode]) -> None:
        self.episodes = episodes
        self.folded: list[tuple[Episode, Episode]] = []

    @property
    def stays(self) -> list[Episode]:
        kept = [episode for episode in self.episodes if episode.status != "void"]
        return sorted(kept, key=lambda stay: stay.discharged_at or LATEST)

    @property
    def open_stay(self) -> Episode | None:
        return next((stay for stay in self.episodes if stay.status == "open"), None)

    def apply(self, event: PatientEvent, now: datetime) -> None:
        at = event.at or min(event.sent_at or now, now)
        facts: dict[str, Any] = dict(event.facts)
        if event.kind == "mention":
            self._fill_in(facts, at)
            return
        admitted_at = facts.get("admitted_at") or (at if event.kind == "admit" else None)
        stay = self._by_visit(event, admitted_at) or self._by_time(event, admitted_at, at)
        if stay is None:
            if event.kind.startswith("cancel"):
                return
            ended = facts.get("discharged_at") or (at if event.kind == "discharge" else None)
            stay = self._begin(admitted_at, ended)
        stay.visit = stay.visit or event.visit
        if event.kind == "admit":
            facts["admitted_at"] = facts.get("admitted_at") or stay.admitted_at or at
        if event.kind == "discharge":
            facts["discharged_at"] = facts.get("discharged_at") or event.at or stay.discharged_at
        _set_facts(stay, event, facts)
        if not _is_late(event, stay.status_sent_at) and self._set_status(stay, event, facts, at):
            stay.status_sent_at = event.sent_at or stay.status_sent_at
        ended = stay.discharged_at if stay.status == "discharged" else None
        if ended and stay.admitted_at and ended < stay.admitted_at:
            raise InputError("discharged_at: earlier than the stay's admitted_at")

    def absorb(self, other: "Timeline") -> None:
        """Take over the stays of a patient who turns out to be the same person."""
        kept, taken = self.open_stay, other.open_stay
        self.episodes += other.episodes
        if kept is None or taken is None:
            return
        for earlier, later in ((kept, taken), (taken, kept)):
            last_seen = earlier.last_observed_at
            if last_seen and later.admitted_at and last_seen < later.admitted_at - LEAD_IN:
                earlier.close(max(last_seen, earlier.admitted_at or EARLIEST))
                return
        self._fold(taken, kept)

    def settle(self, last_reading: datetime | None) -> None:
        """Give every reading a stay to be scored in, and each stay its bounds."""
        ended = max((e.discharged_at or EARLIEST for e in self.episodes), default=EARLIEST)
        if self.open_stay is None and last_reading and last_reading >= ended + TAIL:
            self._begin(None, None)
        previous = None
        for stay in self.stays:
            bounds = [stay.admitted_at - LEAD_IN] if stay.admitted_at else []
            if previous and previous.discharged_at:
                bounds.append(min(stay.admitted_at or LATEST, previous.discharged_at + TAIL))
                bounds.append(previous.starts_at or EARLIEST)
            stay.starts_at, stay.ends_at = max(bounds, default=None), None
            if previous:
                previous.ends_at = stay.starts_at
            previous = stay

    def _fill_in(self, facts: dict[str, Any], at: datetime) -> None:
        if not self.episodes:
            self._begin(None, None)
        for stay in self.stays:
            if (stay.starts_at or EARLIEST) <= at < (stay.ends_at or LATEST):
                for name in ("age", "sex", "ward", "bed"):
                    if getattr(stay, name) is None and facts.get(name) != "":
                        setattr(stay, name, facts.get(name))

    def _by_visit(self, event: PatientEvent, admitted_at: datetime | None) -> Episode | None:
        for stay in reversed(self.episodes):
            # Some senders use one visit number for all of a patient's admissions.
            reused = stay.status == "discharged" and _is_after(admitted_at, stay)
            if event.visit and stay.visit == event.visit and not reused:
                return stay
        return None

    def _by_time(
        self, event: PatientEvent, admitted_at: datetime | None, at: datetime
    ) -> Episode | None:
        stays = self.stays
        if admitted_at:
            same = (stay for stay in stays if stay.admitted_at == admitted_at)
            fitting = (stay for stay in stays if _could_have_begun(stay, admitted_at, event))
            return next(same, None) or next(fitting, None)
        if event.kind.startswith("cancel") and event.visit:
            stays = [stay for stay in stays if stay.visit is None]
        if event.kind == "cancel_discharge":
            return next((stay for stay in reversed(stays) if stay.discharged_at), None)
        if event.kind == "discharge":
            at = event.facts.get("discharged_at") or at
            begun = (stay for stay in reversed(stays) if (stay.admitted_at or EARLIEST) <= at)
            return next((s for s in stays if s.discharged_at == at), None) or next(begun, None)
        if stays and event.kind == "transfer" and _is_after(at, stays[-1]):
            return None
        return stays[-1] if stays else None

    def _begin(self, admitted_at: datetime | None, discharged_at: datetime | None) -> Episode:
        stays, current = self.stays, self.open_stay
        stay = Episode(admitted_at=admitted_at)
        if stays:
            stay.age, stay.sex = stays[-1].age, stays[-1].sex
        starts = (s.admitted_at for s in stays if s.admitted_at)
        later = [start for start in starts if admitted_at and start > admitted_at]
        if ended := discharged_at or min(later, default=None):
            stay.close(ended)
        if current and admitted_at and not later and (current.admitted_at or not ended):
            current.close(admitted_at)
        self.episodes.append(stay)
        return stay

    def _set_status(
        self, stay: Episode, event: PatientEvent, facts: dict[str, Any], at: datetime
    ) -> bool:
        """Returns whether the event has a bearing on the status."""
        if event.kind == "cancel_admit":
            self._cancel(stay, at)
        elif stay.status == "void":
            if event.kind == "admit":
                self._reopen(stay)
        elif event.kind == "cancel_discharge" or facts.get("discharged_at", at) is None:
            if event.kind == "discharge":
                stay.close(at)
            else:
                self._reopen(stay)
        elif "discharged_at" in facts:
            stay.close(facts["discharged_at"])
        else:
            return False
        return True

    def _cancel(self, stay: Episode, at: datetime) -> None:
        if stay.status == "void":
            return
        stay.close(at, "void")
        # The admission may have ended a stay whose discharge was never sent.
        for earlier in self.stays[-1:]:
            if stay.admitted_at and earlier.discharged_at == stay.admitted_at:
                earlier.reopen()

    def _reopen(self, stay: Episode) -> None:
        began = stay.admitted_at or stay.discharged_at or LATEST
        if any(other.admitted_at and other.admitted_at > began for other in self.stays):
            return
        current = self.open_stay
        stay.reopen()
        if current and current is not stay:
            self._fold(current, stay)

    def _fold(self, taken: Episode, kept: Episode) -> None:
        admissions = [stay.admitted_at for stay in (taken, kept) if stay.admitted_at]
        kept.admitted_at = min(admissions, default=None)
        for name in ("visit", "age", "sex"):
            if getattr(kept, name) is None:
                setattr(kept, name, getattr(taken, name))
        if kept.ward is None and kept.bed is None:
            kept.ward, kept.bed = taken.ward, taken.bed
        kept.covariates = taken.covariates | kept.covariates
        taken.status, taken.visit = "void", None
        self.folded.append((taken, kept))


def _is_late(event: PatientEvent, latest_sent_at: datetime | None) -> bool:
    return bool(event.sent_at and latest_sent_at and event.sent_at < latest_sent_at)


def _is_after(time: datetime | None, stay: Episode) -> bool:
    if time is None or stay.discharged_at is None or time == stay.admitted_at:
        return False
    return time >= stay.discharged_at


def _could_have_begun(stay: Episode, admitted_at: datetime, event: PatientEvent) -> bool:
    """Whether an admission at this time is news of this stay, and not of another."""
    ended = event.facts.get("discharged_at")
    if _is_after(admitted_at, stay) or (ended and ended <= (stay.admitted_at or EARLIEST)):
        return False
    if stay.admitted_at is None:
        still_observed = ended and stay.last_observed_at and stay.last_observed_at >= ended + TAIL
        return not (still_observed and stay.status == "open")
    if abs(admitted_at - stay.admitted_at) < SAME_ADMISSION:
        return True
    other_visit = event.visit and stay.visit
    return event.kind == "update" and not other_visit and admitted_at < stay.admitted_at


def _set_facts(stay: Episode, event: PatientEvent, facts: dict[str, Any]) -> None:
    late = _is_late(event, stay.facts_sent_at)
    place = stay.ward, stay.bed
    if event.kind == "cancel_transfer" and not late and (stay.previous_ward or stay.previous_bed):
        stay.ward, stay.bed = stay.previous_ward, stay.previous_bed
    for name, value in facts.items():
        unknown = getattr(stay, name) in (None, {})
        if name != "discharged_at" and (unknown or not late):
            setattr(stay, name, None if value == "" else value)
    if not late:
        stay.facts_sent_at = event.sent_at or stay.facts_sent_at
        if event.kind == "cancel_transfer":
            stay.previous_ward = stay.previous_bed = None
        elif (stay.ward, stay.bed) != place:
            stay.previous_ward, stay.previous_bed = place
