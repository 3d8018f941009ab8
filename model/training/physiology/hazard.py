"""One event's hazard: its terms, their error, and their calibration."""

from dataclasses import replace

import numpy as np

from model.hazard.curves import quadrature_rules
from model.hazard.inputs import kind_of, subjects_of
from model.hazard.propagation import Propagator
from model.hazard.terms import Hazard, population_of
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.training.calibration import SCALE_LIMITS, calibrate
from model.training.design import LATE_MULTIPLES
from model.training.hazard import log_hazard_at
from model.training.physiology.design import Shape, shape_of
from model.training.physiology.fitting import Fitter, Lessons
from model.training.physiology.floors import floor_for
from model.training.physiology.table import EventTable
from model.training.physiology.taper import fit_taper
from model.training.physiology.uncertainty import parameter_error
from model.training.plan import first_policy
from model.training.preparation import follow_up_for
from model.training.progress import progress
from model.training.settings import TrainingSettings

_STEPS_PER_ITERATION = 1.25
_FOLDS = 4
_LEAST_ONSETS_PER_SITE = 50
_MOST_SITES = 8
_LEAST_ONSETS_FOR_SCALE = 30
_ROWS_FOR_KNOTS, _ROWS_FOR_ERROR = 80_000, 12_000


def learn_hazard(
    table: EventTable, model: Longitudinal, stays: Ints, settings: TrainingSettings
) -> Hazard:
    """Learn from `stays` alone.

    Terms look stronger on the stays that shaped them than they are, so their taper and scale come
    from folds that each refit did not see. The same refits show how uncertain the terms are.
    """
    rng, landmarks = np.random.default_rng(settings.seed), table.landmarks
    rows = np.flatnonzero(table.usable & np.isin(table.stay, stays))
    weight = table.honest_weight
    honest = rows[weight[rows] > 0]
    lessons = _lessons(table, model, honest, settings, rng)
    with_event = np.unique(table.stay[rows][lessons.has_event[rows]])
    fold = np.arange(table.stay.max() + 1) % _FOLDS
    fold[with_event] = np.arange(len(with_event)) % _FOLDS
    fold = fold[table.stay]

    parts = [
        rows,
        *(rows[fold[rows] != k] for k in range(_FOLDS)),
        *_sites(table, rows, with_event),
    ]
    fitter = Fitter(lessons, int(np.ceil(_STEPS_PER_ITERATION * settings.iterations)))
    title = f"Hazard of {landmarks.cohort.event}"
    hazard, *refits = [fitter.fit(part, rng) for part in progress(parts, title, "fit")]

    def moments(of: Hazard, some: Ints) -> Floats:
        return np.array(log_hazard_at(of, model, landmarks, some))

    some = rng.permutation(honest)[:_ROWS_FOR_ERROR]
    refitted = np.array([moments(own, some)[0] for own in refits])
    propagator = Propagator(hazard, model)
    shares = propagator.moments(*landmarks.inputs_at(some, propagator.inputs)).credited
    subjects = propagator.inputs.subjects
    error = parameter_error(subjects, shares, weight[some], *np.split(refitted, [_FOLDS]))
    hazard = replace(hazard, error=error)

    horizon = first_policy(landmarks.cohort).horizon_hours
    served = landmarks.follow_up(max(horizon, lessons.after.survived.max())).at(honest)
    scale = 1.0
    if len(with_event) >= _LEAST_ONSETS_FOR_SCALE:
        unseen = np.empty((2, len(honest)))
        for k, refit in enumerate(refits[:_FOLDS]):
            held = fold[honest] == k
            unseen[:, held] = moments(replace(refit, error=error), honest[held])
        total, variance = unseen[0] - hazard.baseline, np.maximum(unseen[1] - error.baseline**2, 0)
        hazard = replace(
            hazard, taper=(taper := fit_taper(total, variance, weight[honest], served))
        )
        gain = taper.gain(total)
        mean, variance = hazard.baseline + gain * total, error.baseline**2 + gain**2 * variance
        scale = calibrate(mean, variance, weight[honest], served, SCALE_LIMITS).scale
    seen = moments(hazard, honest)
    shift, _, slope = calibrate(seen[0], seen[1], weight[honest], served, (scale, scale))
    hazard = replace(hazard.recalibrated(shift, scale), slope=slope)
    return replace(hazard, floor=floor_for(landmarks.cohort.event, hazard, model, horizon))


def _sites(table: EventTable, rows: Ints, with_event: Ints) -> list[Ints]:
    """The rows of each hospital that is large enough for a fit of its own, if there are two."""
    site = np.array([case.site for case in table.landmarks.cohort.cases])
    names, onsets = np.unique(site[with_event], return_counts=True)
    large = [i for i in np.argsort(-onsets)[:_MOST_SITES] if onsets[i] >= _LEAST_ONSETS_PER_SITE]
    return [rows[site[table.stay[rows]] == names[i]] for i in large] if len(large) > 1 else []


def _lessons(
    table: EventTable,
    model: Longitudinal,
    honest: Ints,
    settings: TrainingSettings,
    rng: np.random.Generator,
) -> Lessons:
    landmarks, cohort = table.landmarks, table.landmarks.cohort
    chance = landmarks.weight[honest] / landmarks.weight[honest].sum()
    typical = rng.choice(honest, min(len(honest), _ROWS_FOR_KNOTS), p=chance)
    shapes, columns, population = [], [], {}
    for i, name in enumerate(landmarks.inputs.names):
        values = np.ascontiguousarray(landmarks.centre[:, i])
        unknown = (landmarks.spread[:, i] > 0) & ~landmarks.inputs.charted[i]
        seen = values[typical][~unknown[typical]].astype(float)
        if (shape := shape_of(name, seen, model)) is None:
            continue
        if kind_of(name) == "covariate":
            population[subjects_of(name)[0]] = population_of(seen).round(4)
        ramps = shape.ramps(values)
        if not shape.is_departure:
            # A fact counts from where it is unknown, so that not knowing it adds nothing.
            nodes, weights = quadrature_rules([name], population)
            shape = replace(shape, origin=weights[0] @ shape.ramps(nodes[0]))
            ramps = (ramps - shape.origin) * ~unknown[:, None]
        shapes.append(shape)
        columns.append(ramps.astype(np.float16))

    late = np.empty((len(landmarks.time), 0))
    if cohort.trusted_hours:
        late = Shape("", cohort.trusted_hours * LATE_MULTIPLES).ramps(landmarks.time)
    # A defined event is learned over its whole horizon, as a day may pass between its tests.
    hours = first_policy(cohort).horizon_hours if cohort.is_defined else None
    after = landmarks.follow_up(follow_up_for(cohort, settings.follow_up_hours or hours))
    return Lessons(
        shapes, population, np.hstack(columns), late, landmarks.weight, after, table.stay
    )
