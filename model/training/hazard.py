"""Learns the hazard's terms by minibatch gradients of the event likelihood at the landmarks.

A cohort has few events for so many candidate terms. A group penalty lets whole curves vanish, the
weakest are then pruned, and the rest are trained on with the posterior's variance carried in.
"""

import numpy as np
import tensorflow as tf

from model.hazard.inputs import CLOCK
from model.hazard.propagation import Propagator
from model.hazard.terms import Curve, Hazard, Product
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.training.basis import Basis
from model.training.events import FollowUp, marginal_log_likelihood
from model.training.landmarks import Landmarks
from model.training.optimiser import Adam

_BATCH = 512
_LEARNING_RATE = 0.004
_LINEAR_LEARNING_RATE = 0.05
# The penalties are per landmark that shares one event, since those repeat the same evidence.
_RIDGE, _GROUP = 5.0, 5.0
_CROSS_RIDGE, _CROSS_GROUP = 15.0, 4.0
_LINEAR_RIDGE = 0.5
_CLOCK_RELIEF = 0.02
# Noise in the curve of a seldom measured signal would widen every other patient's interval.
_UNCERTAINTY_PENALTY = 4.0
# A landmark counts half once its log-hazard is this far above the average. A few very sick stays
# would otherwise decide the curves. The weight depends on inputs alone, so it biases nothing.
_FOCUS = 0.8
_MOST_CROSS_TERMS = 200
_WEAKEST_TERM = 0.002  # Root mean square, in log-hazard.
# An assumption, not an estimate. Training stays have an age and an admission time, so the data
# cannot say how patients differ when a feed lacks them.
_UNKNOWN_SD = {"covariate:age": 0.2, CLOCK: 0.2}
_PHASES = (0.55, 0.2, 0.25)
_ROWS_FOR_PRUNING = 8000


def log_hazard_at(
    hazard: Hazard, model: Longitudinal, table: Landmarks, rows: Ints
) -> tuple[Floats, Floats]:
    """The mean and variance at some landmarks, by the code that serves."""
    propagator = Propagator(hazard, model)
    means, variances = [], []
    for block in np.array_split(rows, len(rows) // 4096 + 1):
        moments = propagator.moments(*table.inputs_at(block, propagator.inputs))
        straight = table.straight_variance(block, propagator.inputs, moments.gradient)
        means.append(moments.mean)
        variances.append(straight + moments.rest)
    return np.concatenate(means), np.concatenate(variances)


class Terms:
    """Column 0 of `weights` holds the added curves, and column g+1 the effects of gate g."""

    def __init__(self, basis: Basis, baseline: float, linear: bool) -> None:
        self.basis, self.linear = basis, linear
        found, owner = basis.candidates, basis.owner
        self.gates = [index for index, candidate in enumerate(found) if candidate.gate]
        allowed = np.array(
            [
                [
                    own.additive,
                    *(own.may_be_gated and own.input != found[g].input for g in self.gates),
                ]
                for own in found
            ]
        ).reshape(len(found), 1 + len(self.gates))
        self.allowed = tf.Variable(allowed[owner].astype(np.float32), trainable=False)
        self._in_gate = (owner[:, None] == np.array(self.gates, dtype=int)).astype(np.float32)
        self._first_gates = 1.5 * self._in_gate / self._in_gate.sum(axis=0)
        self._direction = np.array([own.direction for own in found], np.float32)[owner, None]
        self._least = np.zeros_like(self.allowed)
        self._least[:, 0] = np.concatenate([own.least * own.units for own in found])
        clocks = np.array([own.input.startswith("clock") for own in found])
        strictness = np.ones_like(allowed, np.float32)
        strictness[clocks, 0] = _CLOCK_RELIEF
        if not linear:
            strictness *= 1 + _UNCERTAINTY_PENALTY * basis.uncertainty[:, None]
        self._strictness = strictness[owner]

        self.baseline = tf.Variable(baseline, dtype=tf.float32)
        self.weights = tf.Variable(tf.zeros_like(self.allowed))
        self.gate_weights = tf.Variable(self._first_gates)
        self.variables = [self.baseline, self.weights, self.gate_weights]

    def log_hazard(self, columns: tf.Tensor) -> tf.Tensor:
        sums, gates = columns @ self.weights, columns @ (self.gate_weights * self._in_gate)
        return self.baseline + sums[:, 0] + tf.reduce_sum(gates * sums[:, 1:], axis=1)

    def penalty(self) -> tf.Tensor:
        squares = self._strictness * self.weights**2
        added, crossed = squares[:, 0], squares[:, 1:]
        if self.linear:
            return _LINEAR_RIDGE * tf.reduce_sum(added)

        def sizes(squares: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(tf.sqrt(tf.math.segment_sum(squares, self.basis.owner) + 1e-5))

        reshaped = tf.reduce_sum((self.gate_weights - self._first_gates) ** 2)
        return (
            _RIDGE * tf.reduce_sum(added)
            + _GROUP * sizes(added)
            + _CROSS_RIDGE * (tf.reduce_sum(crossed) + reshaped)
            + _CROSS_GROUP * sizes(crossed)
        )

    def constrain(self) -> None:
        weights = self.weights * self.allowed
        directed = self._direction * tf.maximum(self._direction * weights, self._least)
        self.weights.assign(tf.where(self._direction == 0, weights, directed))

    def prune(self, rows: Ints) -> None:
        columns, weights = self.basis.columns[rows].astype(np.float32), self.weights.numpy()
        gates = np.column_stack([np.ones(len(rows)), columns @ self._gate_weights()])
        strength = np.empty((len(self.basis.candidates), weights.shape[1]))
        for index in range(len(strength)):
            own = self.basis.owner == index
            strength[index] = np.sqrt(
                np.mean((columns[:, own] @ weights[own] * gates) ** 2, axis=0)
            )
        kept = strength >= _WEAKEST_TERM
        if strength[:, 1:].size > _MOST_CROSS_TERMS:
            kept[:, 1:] &= strength[:, 1:] >= np.sort(strength[:, 1:].ravel())[-_MOST_CROSS_TERMS]
        # An unknown age or admission time is to widen the interval, so these always keep a curve.
        kept[:, 0] |= [
            own.input.startswith(("clock", "covariate")) for own in self.basis.candidates
        ]
        self.allowed.assign(self.allowed * kept[self.basis.owner])
        self.constrain()

    def hazard(self, with_nuisance: bool) -> Hazard:
        basis, weights = self.basis, self.weights.numpy().astype(float)

        def wanted(index: int) -> bool:
            return with_nuisance or not basis.candidates[index].nuisance

        def curves(column: int) -> tuple[Curve, ...]:
            used = np.unique(basis.owner[weights[:, column] != 0])
            return tuple(basis.curve(index, weights[:, column]) for index in used if wanted(index))

        products = [
            Product(basis.curve(gate, self._gate_weights()[:, g].astype(float)), effects)
            for g, gate in enumerate(self.gates)
            if wanted(gate) and (effects := curves(g + 1))
        ]
        unknown_sd = {} if self.linear else _UNKNOWN_SD
        return Hazard(
            float(self.baseline), 0.0, curves(0), tuple(products), basis.population, unknown_sd
        )

    def _gate_weights(self) -> Floats:
        return self.gate_weights.numpy() * self._in_gate


def learn_terms(
    table: Landmarks,
    basis: Basis,
    model: Longitudinal,
    after: FollowUp,
    rows: Ints,
    steps: int,
    linear: bool,
    rng: np.random.Generator,
) -> Terms:
    has_event = (after.observed + after.window)[rows] > 0
    rows_per_event = has_event.sum() / len(np.unique(table.case[rows][has_event]))
    exposure = table.weight[rows] @ (after.survived + after.window / 2)[rows]
    average = float(np.log(has_event.sum() / exposure))
    terms = Terms(basis, average, linear)
    optimiser = Adam(terms.variables, _LINEAR_LEARNING_RATE if linear else _LEARNING_RATE, steps)
    facts = np.column_stack([np.zeros(len(table.time)), table.weight, *after]).astype(np.float32)

    @tf.function(autograph=False)
    def step(columns: tf.Tensor, facts: tf.Tensor) -> None:
        variance, weight, *followed = tf.unstack(facts, axis=1)
        with tf.GradientTape() as tape:
            mean = terms.log_hazard(tf.cast(columns, tf.float32))
            # The slope is learned with the calibration, over the longer horizon that it serves.
            fit = marginal_log_likelihood(mean, variance, tf.constant(0.0), FollowUp(*followed))
            focus = tf.stop_gradient(tf.sigmoid(average + _FOCUS - mean))
            objective = tf.reduce_mean(
                focus * weight * fit
            ) - rows_per_event * terms.penalty() / len(rows)
        optimiser.ascend(tape.gradient(objective, terms.variables))
        terms.constrain()

    for phase, share in enumerate(_PHASES):
        if phase == 1 and not linear:
            terms.prune(rng.choice(rows, _ROWS_FOR_PRUNING))
        if phase > 0:
            facts[rows, 0] = log_hazard_at(terms.hazard(True), model, table, rows)[1]
        for _ in range(int(share * steps)):
            batch = rng.choice(rows, _BATCH)
            step(basis.columns[batch], facts[batch])
    return terms
