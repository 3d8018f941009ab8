"""A model bundle: everything needed to assess a stay, stored as one JSON file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from model.bundles import DEFAULT_MODEL
from model.bundles.format import decode, encode
from model.bundles.parts import EventModel, Scope
from model.errors import InputError
from model.files import staged_file
from model.hazard.horizon import Outlook
from model.hazard.propagation import Propagators
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.policy import Policy
from model.tables.text import decode_text

SHIPPED = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Bundle:
    """`reference` holds each signal's training quantiles at 0, 5... 100%; `card` is Markdown.

    `event`, `hazard` and `policy` are those of the first event. With no `scope`, any patient with
    a recent vital sign is judged.
    """

    name: str
    method: str
    longitudinal: Longitudinal
    events: tuple[EventModel, ...]
    reference: Mapping[str, Sequence[float]] = field(default_factory=dict)
    card: str = ""
    scope: Scope | None = None

    @cached_property
    def id(self) -> str:
        """The name and a hash of the content, such as `sepsis@3f9c1a`."""
        return f"{self.name}@{hashlib.sha256(self.to_json().encode()).hexdigest()[:6]}"

    @property
    def event(self) -> str:
        return self.events[0].name

    @property
    def hazard(self) -> Hazard:
        return self.events[0].hazard

    @property
    def policy(self) -> Policy:
        return self.events[0].policy

    @property
    def signals(self) -> tuple[str, ...]:
        return self.longitudinal.signals

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        return self._subjects("covariate")

    @cached_property
    def milestones(self) -> tuple[str, ...]:
        return self._subjects("milestone")

    @cached_property
    def propagators(self) -> Propagators:
        return Propagators([event.hazard for event in self.events], self.longitudinal)

    @cached_property
    def outlook(self) -> Outlook:
        return Outlook([(event.hazard.slope, event.policy) for event in self.events])

    def index_of(self, event: str | None) -> int:
        """The named event's place in `events`; with no name, the first's."""
        names = [own.name for own in self.events]
        if event is not None and event not in names:
            raise InputError(
                f"{self.id} has no event {event[:80]!r}. It predicts: {', '.join(names)}."
            )
        return 0 if event is None else names.index(event)

    def only(self, event: str | None) -> "Bundle":
        """A view of one event, which answers to the whole bundle's id."""
        view = replace(self, events=(self.events[self.index_of(event)],))
        vars(view)["id"] = self.id
        return view

    def with_event(self, event: str | None = None, **changes: Any) -> "Bundle":
        """With another `hazard` or `policy` for the named event, or the first."""
        events, index = list(self.events), self.index_of(event)
        events[index] = replace(events[index], **changes)
        return replace(self, events=tuple(events))

    def _subjects(self, kind: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(s for event in self.events for s in event.hazard.subjects(kind)))

    def to_json(self) -> str:
        return encode({part.name: getattr(self, part.name) for part in fields(self)})

    @classmethod
    def from_json(cls, text: str | bytes) -> "Bundle":
        text = decode_text(text) if isinstance(text, bytes) else text.removeprefix("\ufeff")
        return cls(**decode(text))

    def save(self, path: str | Path) -> None:
        with staged_file(Path(path)) as staged:
            staged.write_text(self.to_json(), encoding="utf-8")


def load_bundle(name_or_path: str | Path = DEFAULT_MODEL) -> Bundle:
    """Open a shipped bundle by name, or a bundle file."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.json")}
    path = (
        shipped.get(name_or_path, Path(name_or_path))
        if isinstance(name_or_path, str)
        else name_or_path
    )
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the model {name_or_path} ({error.strerror}); "
            f"give a bundle file or one of: {', '.join(sorted(shipped))}."
        ) from error
    try:
        return Bundle.from_json(content)
    except InputError as error:
        raise InputError(f"{name_or_path}: {error}") from error
