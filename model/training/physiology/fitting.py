"""Learns one event's curves and blends, by minibatch gradients of its likelihood at landmarks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from model.hazard.terms import Blend, Curve, Hazard
from model.numerics.arrays import Floats, Ints
from model.training.events import FollowUp, log_likelihood
from model.training.optimiser import Adam
from model.training.physiology.design import Shape

_BATCH = 1024
_LEARNING_RATE = 0.02
_BLENDS = 4
# The penalties are per landmark that shares one event, since those repeat the same evidence.
_RIDGE, _LASSO, _BLEND_RIDGE, _HEIGHT_RIDGE = 7.0, 1.5, 1.0, 0.1
_FACT_RELIEF = 0.2
# A landmark counts half once its log-hazard is this far above the average. A few very sick stays
# would otherwise decide the curves. The weight depends on inputs alone, so it biases nothing.
_FOCUS = 1.0
_WEAKEST_CURVE = 0.04  # From end to end, in log-hazard.


@dataclass(frozen=True)
class Lessons:
    """What one event is learned from. `columns` are the shapes' ramps, side by side.

    `late` are ramps that soak up what a record's length gives away, and are never served.
    """

    shapes: Sequence[Shape]
    population: Mapping[str, Floats]
    columns: NDArray[np.float16]
    late: Floats
    weight: Floats
    after: FollowUp
    case: Ints

    @property
    def has_event(self) -> NDArray[np.bool_]:
        return (self.after.observed + self.after.window) > 0


class Fitter:
    """Fits to any of the rows. It is made once, as tracing its step costs as much as a fit."""

    def __init__(self, lessons: Lessons, steps: int) -> None:
        self.lessons, self._steps, shapes = lessons, steps, lessons.shapes
        self._owner = np.repeat(np.arange(len(shapes)), [len(own.knots) - 1 for own in shapes])
        self._is_departure = np.array([own.is_departure for own in shapes], np.float32)[self._owner]
        self._least = np.where(self._is_departure, 0, -np.inf).astype(np.float32)
        self._facts = np.column_stack([lessons.weight, *lessons.after, lessons.late])
        self._facts = self._facts.astype(np.float32)
        sizes = (len(self._owner),), (len(shapes), _BLENDS), (_BLENDS,), (_BLENDS,), ()
        self._variables = [tf.Variable(tf.zeros(s)) for s in (*sizes, lessons.late.shape[1:])]
        self._average = tf.Variable(0.0)
        self._optimiser = Adam(self._variables, _LEARNING_RATE, steps)
        self._step = tf.function(self._one_step, autograph=False)

    def fit(self, rows: Ints, rng: np.random.Generator) -> Hazard:
        lessons = self.lessons
        has_event, after = lessons.has_event[rows], lessons.after.at(rows)
        events = lessons.weight[rows] @ has_event
        rate = events / (lessons.weight[rows] @ (after.survived + after.window / 2))
        # Half of each batch has the event, and the weights make up for it.
        chance = np.where(has_event, 1 / has_event.sum(), 1 / max((~has_event).sum(), 1))
        chance /= chance.sum()
        worth = 1 / (chance * events / len(np.unique(lessons.case[rows][has_event])))
        weights, mix, offset, height, baseline, late = self._variables
        weights.assign(np.zeros(weights.shape))
        mix.assign(rng.uniform(0, 2, mix.shape))
        offset.assign(np.linspace(-3, 0, _BLENDS))
        height.assign(np.ones(_BLENDS))
        baseline.assign(np.log(rate) - 1.5)
        self._average.assign(np.log(rate))
        late.assign(np.zeros(late.shape))
        self._optimiser.restart()
        for batch in rng.choice(len(rows), (self._steps, _BATCH), p=chance):
            facts = self._facts[rows[batch]]
            facts[:, 0] *= worth[batch]
            self._step(lessons.columns[rows[batch]], facts)
        return self._hazard()

    def _one_step(self, columns: tf.Tensor, facts: tf.Tensor) -> None:
        weights, mix, offset, height, baseline, late = self._variables
        weight, *followed = tf.unstack(facts[:, :4], axis=1)
        with tf.GradientTape() as tape:
            mixed = weights[:, None] * tf.gather(mix, self._owner)
            sums = tf.cast(columns, tf.float32) @ tf.concat([weights[:, None], mixed], 1)
            blended = height * (tf.sigmoid(offset + sums[:, 1:]) - tf.sigmoid(offset))
            mean = baseline + sums[:, 0] + tf.reduce_sum(blended, 1)
            mean += tf.reduce_sum(facts[:, 4:] * late, 1)
            fit = log_likelihood(tf.minimum(mean, 5.0), tf.constant(0.0), FollowUp(*followed))
            strictness = _FACT_RELIEF + (1 - _FACT_RELIEF) * self._is_departure
            penalty = (
                tf.reduce_sum(strictness * (_RIDGE * weights**2))
                + tf.reduce_sum(self._is_departure * _LASSO * weights)
                + _BLEND_RIDGE * tf.reduce_sum(mixed**2)
                + _HEIGHT_RIDGE * tf.reduce_sum(height**2)
            )
            focus = tf.stop_gradient(tf.sigmoid(self._average + _FOCUS - mean))
            objective = tf.reduce_mean(focus * weight * fit) - penalty
        self._optimiser.ascend(tape.gradient(objective, self._variables))
        weights.assign(tf.maximum(weights, self._least))
        for never_negative in (mix, height):
            never_negative.assign(tf.maximum(never_negative, 0.0))

    def _hazard(self) -> Hazard:
        weights, mix, offset, height, baseline, _ = (v.numpy() for v in self._variables)
        curves, kept = [], []
        for index, shape in enumerate(self.lessons.shapes):
            own = weights[self._owner == index].astype(float)
            values = (np.cumsum([0.0, *own]) - (own * shape.origin).sum()).round(5)
            # A fact keeps its curve, so that not knowing it always widens the interval.
            reach = np.ptp(values) * (1 + mix[index] @ height / 4)
            if reach >= _WEAKEST_CURVE or not shape.is_departure:
                order = np.argsort(shape.knots)
                curves.append(Curve(shape.input, shape.knots[order], values[order]))
                kept.append(index)
        blends = tuple(
            Blend(
                {c.input: round(float(w), 4) for c, w in zip(curves, mix[kept, b], strict=True)},
                float(offset[b]),
                float(height[b]),
            )
            for b in np.flatnonzero(height > 0)
        )
        population = self.lessons.population
        return Hazard(float(baseline), 0.0, tuple(curves), population=population, blends=blends)
