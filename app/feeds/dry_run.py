"""What the service would make of some files, if they were the first that it was sent."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import datetime

from app.feeds.fhir.creates import Known, keep_apart_from
from app.feeds.files import FeedFile
from app.feeds.items import Item
from app.feeds.measurements import sum_gcs_parts
from app.feeds.site import Site
from app.ingest.checks import refusals
from app.ingest.episode import Episode, OtherVisit
from app.ingest.ledger import Ledger
from app.ingest.pipeline import OTHER_VISIT, REMEMBERED
from app.ingest.records import Merge, Observation, PatientEvent, Record, Retraction, Status
from app.ingest.timeline import Timeline
from model.errors import InputError
from model.readings.terms import Gap
from model.tables.options import TableOptions


@dataclass
class Findings:
    """Of one file. Each remark is a place in it and a cause. A stay is as its event leaves it."""

    format: str
    values: list[Observation] = field(default_factory=list)
    repeats: int = 0
    changes: list[Retraction | Merge | tuple[PatientEvent, Episode]] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    notices: list[tuple[str, str]] = field(default_factory=list)


class DryRun:
    """Keeps stays and results in memory, so that each file is judged after those before it."""

    def __init__(self, site: Site, options: TableOptions, now: datetime) -> None:
        self._site, self._options, self._now = site, options, now
        self._ledgers = defaultdict[str, Ledger](lambda: Ledger(0, ()))
        self._timelines = defaultdict[str, Timeline](lambda: Timeline([]))
        self._survivors: dict[str, str] = {}
        self._holders: dict[str, Observation] = {}
        self._withdrawn: dict[str, Retraction] = {}
        self._created: Known = defaultdict(list)
        self.gaps = Counter[Gap]()

    def read(self, file: FeedFile) -> Findings:
        found = Findings(file.format)
        for items in file.requests(self._site, self._options, self._now):
            sum_gcs_parts(items)
            keep_apart_from(self._created, items)
            for item in items:
                self.gaps.update(item.gaps)
                found.left_out += [(item.where, cause) for cause in item.skipped]
                found.notices += [(item.where, n) for n in item.notices if n not in item.skipped]
            self._take(items, found, file.is_atomic)
        return found

    def _take(self, items: list[Item], found: Findings, is_atomic: bool) -> None:
        placed = [(item.where, record) for item in items for record in item.records]
        reasons = refusals((record for _, record in placed), self._now)
        for position, reason in reasons.items():
            is_chosen = reason.startswith("signal: the site file ignores")
            (found.left_out if is_chosen else found.refused).append((placed[position][0], reason))
        if is_atomic and reasons:
            found.left_out.append(("", "all the rest, since a transaction is all or nothing"))
            return
        for position, (where, record) in enumerate(placed):
            try:
                if position not in reasons:
                    self._apply(where, record, found)
            except OtherVisit:
                found.left_out.append((where, OTHER_VISIT))
            except InputError as error:
                found.refused.append((where, str(error)))

    def _apply(self, where: str, record: Record, found: Findings) -> None:
        match record:
            case Observation():
                self._observe(where, record, found)
            case Retraction(patient_id=None) if record.identity not in self._holders:
                self._withdrawn[record.identity] = record
                found.notices.append((where, REMEMBERED))
            case Retraction():
                if record.patient_id is None:
                    held = self._holders[record.identity]
                    record = replace(record, patient_id=held.patient_id, source=held.source)
                self._enter(record)
                found.changes.append(record)
            case Merge():
                survivor, other = self._person(record.patient_id), self._person(record.other_id)
                if survivor != other:
                    self._timelines[survivor].absorb(self._timelines.pop(other, Timeline([])))
                    self._survivors[other] = survivor
                found.changes.append(record)
            case PatientEvent():
                timeline = deepcopy(self._timelines[person := self._person(record.patient_id)])
                timeline.apply(record, self._now)
                timeline.settle(None)
                if timeline.episodes != self._timelines[person].episodes:
                    found.changes.append((record, (timeline.stays or timeline.episodes)[-1]))
                self._timelines[person] = timeline

    def _observe(self, where: str, value: Observation, found: Findings) -> None:
        if withdrawal := self._withdrawn.get(value.identity or ""):
            self._enter(replace(withdrawal, patient_id=value.patient_id, source=value.source))
        if self._enter(value) is not Status.DUPLICATE:
            found.values.append(replace(value, patient_id=self._person(value.patient_id)))
            self._holders[value.identity or ""] = value
        elif withdrawal:
            found.left_out.append((where, "the result has been withdrawn"))
        else:
            found.repeats += 1

    def _enter(self, result: Observation | Retraction) -> Status:
        ledger = self._ledgers[self._person(str(result.patient_id))]
        return ledger.enter([result], self._now, ())[0]

    def _person(self, patient_id: str) -> str:
        while patient_id in self._survivors:
            patient_id = self._survivors[patient_id]
        return patient_id
