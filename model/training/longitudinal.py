"""Learns the length-scale rule and the population priors by minibatch gradients.

Each step draws a minibatch's local parameters and weights from their posterior, and climbs the
log-density of the draws. On average that is the gradient of the exact likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import tensorflow as tf
from scipy.stats import norm
from sklearn.decomposition import FactorAnalysis

from model.longitudinal.coverage import forecast_ranks
from model.longitudinal.parameters import SCALE_RANGE_MINUTES, Longitudinal, Scaling
from model.longitudinal.points import Points
from model.longitudinal.tracking import REFIT_HOURS, Tracker
from model.numerics.arrays import Floats, Ints
from model.numerics.parallel import in_parallel
from model.readings.signals import CATALOGUE, CODES
from model.readings.stay import Readings
from model.training.elbo import expected_log_prior, length_scales, longitudinal_elbo
from model.training.optimiser import Adam
from model.training.progress import progress
from model.training.sampling import draw_posterior

_STAYS_PER_STEP = 12
_MOST_POINTS = 320  # The dense gradient is cubic in this.
_LEARNING_RATE = 0.04
_CALIBRATION_ROUNDS = 3
_TYPICAL_LOG_SPAN = np.log(16 * 60.0)
_NARROWEST_PRIOR, _WIDEST_SCALE_PRIOR = 0.02, 0.5
# A point-estimated w with room to move turns a slow shared function into a free offset for every
# signal. The bound rewards that, κ collapses, and forecasts come out far too narrow.
_WIDEST_LOADING_PRIOR = 0.04


def initial_model(
    signals: Sequence[str],
    stays: Sequence[Readings],
    shared: int,
    history_rates: Floats,
    rng: np.random.Generator,
) -> Longitudinal:
    """The last shared function starts fast; the others slow, as factors of the stays' means."""
    code = np.concatenate([readings.signal for readings in stays])
    value = np.concatenate([readings.value for readings in stays])
    stay = np.repeat(np.arange(len(stays)), [len(readings) for readings in stays])
    scalings, means = [], np.zeros((len(stays), len(signals)))
    for d, name in enumerate(signals):
        rows = (code == CODES[name]) & (value >= CATALOGUE[name].low)
        scalings.append(Scaling.learn(name, value[rows]))
        total = np.bincount(stay[rows], scalings[d].to_latent(value[rows]), len(stays))
        means[:, d] = total / np.maximum(np.bincount(stay[rows], minlength=len(stays)), 1)

    loadings = 0.05 + 0.03 * rng.standard_normal((len(signals), shared))
    slow = min(shared - 1, len(signals) - 1, len(stays) - 1)
    if slow > 0:
        factors = FactorAnalysis(slow, rotation="varimax", tol=1.0).fit(np.clip(means, -4, 4))
        loadings[:, :slow] = factors.components_.T
    specific = np.sqrt(np.maximum(0.8 - (loadings**2).sum(axis=1), 0.1))
    minutes = np.array([2000.0] * (shared - 1) + [60.0] + [1500.0] * len(signals))
    return Longitudinal(
        scalings=tuple(scalings),
        rule_slope=np.zeros(len(minutes)),
        rule_intercept=-np.log(SCALE_RANGE_MINUTES / minutes - 1),
        prior_mean=np.column_stack([loadings, np.log(specific), np.full(len(signals), -1.4)]),
        prior_sd=np.tile([_WIDEST_LOADING_PRIOR] * shared + [0.3, 0.3], (len(signals), 1)),
        inflation=np.ones(len(signals)),
        history_rates=history_rates,
    )


class _Globals:
    """The parameters as variables. The rule is centred, which decouples its two coefficients."""

    def __init__(self, model: Longitudinal) -> None:
        self.slope = tf.Variable(model.rule_slope)
        self.level = tf.Variable(model.rule_intercept + model.rule_slope * _TYPICAL_LOG_SPAN)
        self.prior_mean = tf.Variable(model.prior_mean)
        self.log_prior_sd = tf.Variable(np.log(model.prior_sd))
        self.variables = [self.slope, self.level, self.prior_mean, self.log_prior_sd]
        vector, table = (
            tf.TensorSpec([None], tf.float64),
            tf.TensorSpec(self.prior_mean.shape, tf.float64),
        )
        signature = [vector, tf.TensorSpec([None], tf.int64), vector, vector, vector, *[table] * 3]
        self.gradients = tf.function(self._gradients, input_signature=signature, autograph=False)

    def _gradients(
        self,
        time: tf.Tensor,
        signal: tf.Tensor,
        value: tf.Tensor,
        weights: tf.Tensor,
        log_spans: tf.Tensor,
        local: tf.Tensor,
        mean: tf.Tensor,
        variance: tf.Tensor,
    ) -> list[tf.Tensor]:
        with tf.GradientTape() as tape:
            scales = length_scales(self.slope, self.level, log_spans - _TYPICAL_LOG_SPAN)
            fit = longitudinal_elbo(time, signal, value, weights, local, scales)
            prior = expected_log_prior(mean, variance, self.prior_mean, tf.exp(self.log_prior_sd))
            elbo = fit + tf.reduce_sum(prior)
        return [tf.convert_to_tensor(part) for part in tape.gradient(elbo, self.variables)]

    def frozen(self, model: Longitudinal) -> Longitudinal:
        return replace(
            model,
            rule_slope=self.slope.numpy(),
            rule_intercept=self.level.numpy() - self.slope.numpy() * _TYPICAL_LOG_SPAN,
            prior_mean=self.prior_mean.numpy(),
            prior_sd=np.exp(self.log_prior_sd.numpy()),
        )

    def keep_in_bounds(self) -> None:
        widest = [_WIDEST_LOADING_PRIOR] * (self.prior_mean.shape[1] - 2) + [
            _WIDEST_SCALE_PRIOR
        ] * 2
        clipped = np.clip(self.log_prior_sd.numpy(), np.log(_NARROWEST_PRIOR), np.log(widest))
        self.log_prior_sd.assign(clipped)


def learn_longitudinal(
    model: Longitudinal, stays: Sequence[Readings], steps: int, rng: np.random.Generator
) -> Longitudinal:
    parameters = _Globals(model)
    optimiser = Adam(parameters.variables, _LEARNING_RATE, steps)
    for _ in progress(range(steps), "Signals", "step"):
        total = [np.zeros(variable.shape) for variable in parameters.variables]
        for index in rng.integers(len(stays), size=_STAYS_PER_STEP):
            points = _opening(model, stays[index], rng)
            if not len(points.time):
                continue
            draw = draw_posterior(model, points, rng)
            spans = model.log_spans(points.signal, points.time)
            gradients = parameters.gradients(
                *points[:3], draw.weights, spans, draw.local, draw.mean, draw.variance
            )
            for part, gradient in zip(total, gradients, strict=True):
                part += gradient.numpy()
        optimiser.ascend(total)
        parameters.keep_in_bounds()
        model = parameters.frozen(model)
    return model


def _opening(model: Longitudinal, readings: Readings, rng: np.random.Generator) -> Points:
    """As much of a stay as one of its first refits would see."""
    points = Tracker.start(model, readings).points
    hours = rng.choice(REFIT_HOURS[:3], p=[0.1, 0.3, 0.6])
    return points.first(int(np.searchsorted(points.time, hours))).first(_MOST_POINTS)


def _ranks(model: Longitudinal, readings: Readings) -> tuple[Ints, Floats]:
    try:
        return forecast_ranks(model, readings)
    except ArithmeticError:  # One stay that cannot be fitted must not cost the whole run.
        return np.empty(0, np.int64), np.empty(0)


def calibrate_forecasts(model: Longitudinal, stays: Sequence[Readings]) -> Longitudinal:
    """Widen or narrow each signal until 90% of its points fall in their 90% forecast interval."""
    for _ in progress(range(_CALIBRATION_ROUNDS), "Forecasts", "round"):
        ranked = in_parallel(partial(_ranks, model), stays)
        signal, rank = map(np.concatenate, zip(*ranked, strict=True))
        inflation = model.inflation.copy()
        for d in range(len(inflation)):
            distance = np.abs(rank[signal == d] - 0.5)
            if len(distance) > 0:
                miss = norm.ppf(0.5 + min(np.quantile(distance, 0.9), 0.499)) / norm.ppf(0.95)
                inflation[d] *= max(miss, 0.5) ** (1.2 * len(distance) / (len(distance) + 50))
        model = replace(model, inflation=inflation)
    return model
