"""A model bundle: everything needed to assess a stay, stored as one JSON file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

from model.bundles.format import decode, encode
from model.errors import InputError
from model.files import staged_file
from model.hazard.propagation import Propagator
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.policy import Policy
from model.tables.text import decode_text

SHIPPED = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Bundle:
    """`reference` holds each signal's training quantiles at 0, 5... 100%; `card` is Markdown."""

    name: str
    event: str
    method: str
    longitudinal: Longitudinal
    hazard: Hazard
    policy: Policy
    reference: Mapping[str, Sequence[float]]
    card: str

    @cached_property
    def id(self) -> str:
        """The name and a hash of the content, such as `sepsis@3f9c1a`."""
        return f"{self.name}@{hashlib.sha256(self.to_json().encode()).hexdigest()[:6]}"

    @property
    def signals(self) -> tuple[str, ...]:
        return self.longitudinal.signals

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        return self.hazard.subjects("covariate")

    @cached_property
    def milestones(self) -> tuple[str, ...]:
        return self.hazard.subjects("milestone")

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.hazard, self.longitudinal)

    def to_json(self) -> str:
        return encode({field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def from_json(cls, text: str | bytes) -> "Bundle":
        text = decode_text(text) if isinstance(text, bytes) else text.removeprefix("\ufeff")
        return cls(**decode(text))

    def save(self, path: str | Path) -> None:
        with staged_file(Path(path)) as staged:
            staged.write_text(self.to_json(), encoding="utf-8")


def load_bundle(name_or_path: str | Path = "sepsis") -> Bundle:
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
