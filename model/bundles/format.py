"""The bundle's JSON layout, and the checks on it.

The compiled code trusts shapes and indices, so whatever it relies on is checked here. A change of
layout or of meaning needs a new format number, and a reader for every earlier one.

A bundle's id is a hash of its text. So one that format 1 can hold is always written in format 1:
each key that format 2 added is left out where it has its default.
"""

import json
from dataclasses import asdict
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from model.bundles.parts import EventModel, Scope
from model.errors import InputError
from model.events.definitions import DEFINITIONS
from model.hazard.inputs import Inputs
from model.hazard.terms import Blend, Curve, Floor, Hazard, ParameterError, Product, Taper
from model.longitudinal.parameters import Longitudinal, Scaling
from model.policy import Policy
from model.readings.signals import CATALOGUE, Transform

FORMAT = 2
MOST_EVENTS = 16
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")


class _Rule(_Part):
    slope: float
    intercept: float


class _Signal(_Part):
    name: str
    transform: Transform
    offset: float
    centre: float
    spread: Positive
    rule: _Rule
    prior_mean: list[float]
    prior_sd: list[Positive]
    inflation: Positive

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.name not in CATALOGUE:
            raise ValueError(f"{self.name} is not in the catalogue of signals")
        signal = CATALOGUE[self.name]
        least = {"identity": -np.inf, "log": -signal.low, "saturation": signal.high}
        if self.offset <= least[self.transform]:
            raise ValueError("the offset leaves some plausible values without a logarithm")
        return self


class _Longitudinal(_Part):
    shared: Annotated[list[_Rule], Field(max_length=16)]
    signals: Annotated[list[_Signal], Field(min_length=1)]
    history_rates: Annotated[list[Positive], Field(max_length=4)]
    span_limit_hours: Annotated[float, Field(ge=1)]
    resolution_hours: Annotated[float, Field(ge=0, le=8)]
    believes_collapse: bool = False
    normal: dict[Text, tuple[float, float]] = {}

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        width = len(self.shared) + 2
        if any(len(s.prior_mean) != width or len(s.prior_sd) != width for s in self.signals):
            raise ValueError(f"every signal needs {width} prior means and standard deviations")
        if len({signal.name for signal in self.signals}) < len(self.signals):
            raise ValueError("a signal is listed twice")
        for signal in (CATALOGUE[own.name] for own in self.signals if self.normal):
            low, high = self.normal.get(signal.name, (np.nan, np.nan))
            if not signal.low <= low <= high <= signal.high:
                raise ValueError(f"{signal.name} needs a normal range within its plausible one")
        return self


class _Curve(_Part):
    input: Text
    knots: Annotated[list[float], Field(min_length=2)]
    values: list[float]

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.values) != len(self.knots) or any(a >= b for a, b in pairwise(self.knots)):
            raise ValueError("knots must rise, and have one value each")
        return self

    def curve(self) -> Curve:
        return Curve(self.input, np.array(self.knots), np.array(self.values))


class _Product(_Part):
    gate: _Curve
    effects: list[_Curve]


class _Blend(_Part):
    weights: dict[Text, NotNegative]
    offset: float
    height: NotNegative


class _Taper(_Part):
    knee: float
    width: Positive
    kept: Annotated[float, Field(ge=0, le=1)]


class _Floor(_Part):
    curves: Annotated[list[_Curve], Field(min_length=1)]
    start: float
    top: float
    width: Positive

    @model_validator(mode="after")
    def _can_be_shared(self) -> Self:
        if any(min(curve.values) < 0 for curve in self.curves):
            raise ValueError("a floor's curves cannot be negative")
        return self

    def floor(self) -> Floor:
        return Floor(
            tuple(curve.curve() for curve in self.curves), self.start, self.top, self.width
        )


class _Error(_Part):
    baseline: NotNegative = 0.0
    relative: dict[Text, NotNegative] = {}


class _Hazard(_Part):
    baseline: float
    slope: Annotated[float, Field(ge=-1, le=1)]
    curves: list[_Curve]
    products: list[_Product]
    population: dict[Text, Annotated[list[float], Field(min_length=1)]]
    unknown_sd: dict[Text, NotNegative]
    blends: list[_Blend] = []
    taper: _Taper | None = None
    floor: _Floor | None = None
    error: _Error = _Error()


class _Policy(_Part):
    l1: float
    l2: float
    q: float
    horizon_hours: float
    max_silence_hours: float


class _Event(_Part):
    event: Text
    policy: _Policy
    hazard: _Hazard
    defined: bool = False

    @model_validator(mode="after")
    def _has_its_definition(self) -> Self:
        if self.defined and self.event not in DEFINITIONS:
            raise ValueError(f"this release has no definition of {self.event}")
        return self


class _Scope(_Part):
    least_age: NotNegative
    least_vital_kinds: Annotated[int, Field(ge=0, le=5)]


class _Document(_Event):
    """The first event's keys stand at the top."""

    format: int
    name: Annotated[str, Field(pattern=NAME_PATTERN)]
    method: Text
    card: Text
    longitudinal: _Longitudinal
    reference: dict[Text, Annotated[list[float], Field(min_length=21, max_length=21)]]
    further_events: Annotated[list[_Event], Field(max_length=MOST_EVENTS - 1)] = []
    scope: _Scope | None = None

    @model_validator(mode="after")
    def _events_differ(self) -> Self:
        names = [self.event, *(own.event for own in self.further_events)]
        if len(set(names)) < len(names):
            raise ValueError("an event is listed twice")
        return self


def encode(bundle: dict[str, Any]) -> str:
    """From the fields of a `Bundle`."""
    model, (first, *further) = bundle["longitudinal"], map(_stored_event, bundle["events"])
    rules = [
        _Rule(slope=slope, intercept=intercept)
        for slope, intercept in zip(model.rule_slope, model.rule_intercept, strict=True)
    ]
    signals = [
        _Signal(
            name=scaling.signal,
            transform=scaling.transform,
            offset=scaling.offset,
            centre=scaling.centre,
            spread=scaling.spread,
            rule=rules[model.shared + d],
            prior_mean=model.prior_mean[d].tolist(),
            prior_sd=model.prior_sd[d].tolist(),
            inflation=model.inflation[d],
        )
        for d, scaling in enumerate(model.scalings)
    ]
    document = _Document(
        format=FORMAT,
        name=bundle["name"],
        method=bundle["method"],
        card=bundle["card"],
        longitudinal=_Longitudinal(
            shared=rules[: model.shared],
            signals=signals,
            history_rates=model.history_rates.tolist(),
            span_limit_hours=model.span_limit_hours,
            resolution_hours=model.resolution_hours,
            believes_collapse=model.believes_collapse,
            normal=dict(model.normal),
        ),
        reference={name: list(quantiles) for name, quantiles in bundle["reference"].items()},
        further_events=further,
        scope=bundle["scope"] and _Scope(**asdict(bundle["scope"])),
        **dict(first),
    )
    content = document.model_dump(exclude_defaults=True)
    if not _has_optional_keys(document):
        content["format"] = 1
    # The id is a hash of this text, so its spelling must not depend on a library.
    return json.dumps(content, sort_keys=True, separators=(",", ":")) + "\n"


def _has_optional_keys(document: _Document) -> bool:
    return any(
        not field.is_required() and getattr(part, name) != field.default
        for part in (document, document.longitudinal, document.hazard)
        for name, field in type(part).model_fields.items()
    )


def _stored_event(event: EventModel) -> _Event:
    hazard = event.hazard
    stored = _Hazard(
        baseline=hazard.baseline,
        slope=hazard.slope,
        curves=[_stored(curve) for curve in hazard.curves],
        products=[
            _Product(gate=_stored(term.gate), effects=[_stored(c) for c in term.effects])
            for term in hazard.products
        ],
        population={name: list(values) for name, values in hazard.population.items()},
        unknown_sd=dict(hazard.unknown_sd),
        blends=[_Blend(**asdict(blend)) for blend in hazard.blends],
        taper=_Taper(**asdict(hazard.taper)) if hazard.taper else None,
        floor=_stored_floor(hazard.floor) if hazard.floor else None,
        error=_Error(**asdict(hazard.error)),
    )
    policy = _Policy(**asdict(event.policy))
    return _Event(event=event.name, policy=policy, hazard=stored, defined=event.defined)


def _stored_floor(floor: Floor) -> _Floor:
    curves = [_stored(curve) for curve in floor.curves]
    return _Floor(curves=curves, start=floor.start, top=floor.top, width=floor.width)


def _stored(curve: Curve) -> _Curve:
    return _Curve(input=curve.input, knots=curve.knots.tolist(), values=curve.values.tolist())


def decode(text: str) -> dict[str, Any]:
    """The fields of a `Bundle`."""
    document = _parse(text)
    model = _longitudinal(document.longitudinal)
    return {
        **document.model_dump(include={"name", "method", "card", "reference"}),
        "longitudinal": model,
        "events": tuple(_event(own, model) for own in (document, *document.further_events)),
        "scope": document.scope and Scope(**dict(document.scope)),
    }


def _event(event: _Event, model: Longitudinal) -> EventModel:
    stored = event.hazard
    hazard = Hazard(
        stored.baseline,
        stored.slope,
        tuple(curve.curve() for curve in stored.curves),
        tuple(
            Product(term.gate.curve(), tuple(curve.curve() for curve in term.effects))
            for term in stored.products
        ),
        {name: np.array(values) for name, values in stored.population.items()},
        stored.unknown_sd,
        tuple(Blend(**dict(blend)) for blend in stored.blends),
        Taper(**dict(stored.taper)) if stored.taper else None,
        stored.floor.floor() if stored.floor else None,
        ParameterError(**dict(stored.error)),
    )
    Inputs(hazard.inputs, model)  # Refuses an input that cannot be computed.
    if lacking := sorted(set(hazard.subjects("covariate")) - set(hazard.population)):
        raise InputError(f"The bundle has no population values for the covariate {lacking[0]}.")
    return EventModel(event.event, hazard, Policy(**dict(event.policy)), event.defined)


def _parse(text: str) -> _Document:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"This is not a model bundle: it is not valid JSON{where}.") from error
    if not isinstance(content, dict) or "format" not in content or "hazard" not in content:
        raise InputError("This is not a model bundle: it has no format number or no hazard.")
    if content["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"The bundle has format {content['format']!r}, and this release reads 1 to {FORMAT}."
        )
    try:
        return _Document.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"The bundle is damaged at {place}: {first['msg']}.") from error


def _longitudinal(stored: _Longitudinal) -> Longitudinal:
    signals = stored.signals
    rules = [*stored.shared, *(signal.rule for signal in signals)]
    return Longitudinal(
        scalings=tuple(Scaling(s.name, s.transform, s.offset, s.centre, s.spread) for s in signals),
        rule_slope=np.array([rule.slope for rule in rules]),
        rule_intercept=np.array([rule.intercept for rule in rules]),
        prior_mean=np.array([signal.prior_mean for signal in signals]),
        prior_sd=np.array([signal.prior_sd for signal in signals]),
        inflation=np.array([signal.inflation for signal in signals]),
        history_rates=np.array(stored.history_rates, dtype=float),
        span_limit_hours=stored.span_limit_hours,
        resolution_hours=stored.resolution_hours,
        believes_collapse=stored.believes_collapse,
        normal=stored.normal,
    )
