"""A three-signal model with known parameters, and the dense Gaussian process that it stands for."""

from dataclasses import replace

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel, Scope
from model.events.definitions import DEFINITIONS
from model.hazard.terms import Curve, linear_hazard
from model.longitudinal.parameters import Longitudinal, Scaling
from model.policy import Policy
from model.readings.signals import CODES
from model.readings.stay import Readings


def intercept_for(hours):
    """The rule's β0 that gives a correlation time 2l of `hours` when β is 0."""
    return -np.log(15_000 / (np.asarray(hours, dtype=float) * 30 - 0.1) - 1)


def small_model(**changes):
    fields = {
        "scalings": (
            Scaling("heart_rate", "identity", 0.0, 120.0, 15.0),
            Scaling("systolic_bp", "identity", 0.0, 150.0, 20.0),
            Scaling("lactate", "log", 0.1, 0.7, 0.5),
        ),
        "rule_slope": np.zeros(5),
        "rule_intercept": intercept_for([30, 2, 10, 6, 20]),
        "prior_mean": np.array(
            [[0.5, 0.3, -0.4, -1.5], [-0.4, 0.5, -0.5, -1.3], [0.6, 0.0, -0.4, -1.6]]
        ),
        "prior_sd": np.tile([0.1, 0.1, 0.3, 0.3], (3, 1)),
        "inflation": np.ones(3),
        "history_rates": np.array([0.25, 0.05]),
        "resolution_hours": 0.0,
    }
    return Longitudinal(**(fields | changes))


def small_hazard():
    weights = {"heart_rate": 0.7, "systolic_bp": -0.5, "lactate": 0.4}
    age = Curve.line("covariate:age", 0.02, centre=60, low=18, high=100)
    return linear_hazard(-5.0, 0.0, weights, [age], {"age": np.linspace(30, 90, 9)})


def small_bundle(hazard=None, **changes):
    policy = Policy(l1=0.1, l2=0.09, q=0.75)
    model = small_model(**changes)
    return Bundle("small", "fast", model, (EventModel("sepsis", hazard or small_hazard(), policy),))


def random_readings(model, count, hours=30.0, seed=0):
    """Smooth signals with Student-t noise, at irregular times of which some coincide."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, hours, count).round(1))
    time -= time[:1]
    signal = rng.integers(len(model.signals), size=count)
    latent = np.sin(time / 4 + signal) + 0.2 * rng.standard_t(3, count)
    value = model.from_latent(np.tile(latent[:, None], len(model.signals)))[
        np.arange(count), signal
    ]
    return Readings(np.array([CODES[name] for name in model.signals])[signal], time, value)


def dense_covariance(dynamics, signal_a, time_a, signal_b, time_b):
    shared = dynamics.loadings.shape[1] - 1
    lag = np.abs(time_a[:, None] - time_b[None, :])
    a, b = dynamics.loadings[signal_a], dynamics.loadings[signal_b]
    total = sum(
        np.outer(a[:, r], b[:, r]) * np.exp(-dynamics.decay[r] * lag) for r in range(shared)
    )
    own = np.outer(a[:, -1], b[:, -1]) * np.exp(-dynamics.decay[shared + signal_a, None] * lag)
    return total + own * (signal_a[:, None] == signal_b[None, :])


def dense_posterior(dynamics, points, noise, signal, time):
    """The mean and covariance of f at (signal, time), by the textbook formula."""
    seen = (points.signal, points.time)
    across = dense_covariance(dynamics, signal, time, *seen)
    gain = np.linalg.solve(dense_covariance(dynamics, *seen, *seen) + np.diag(noise), across.T).T
    return gain @ points.value, dense_covariance(
        dynamics, signal, time, signal, time
    ) - gain @ across.T


def small_bundle_of_events():
    """The small model with the default's four events, each with a hazard of its own."""
    bundle = small_bundle(believes_collapse=True, resolution_hours=1.0)
    defined = [
        EventModel(
            name,
            small_hazard().recalibrated(0.3 * place - 1, 1.0),
            replace(bundle.policy, horizon_hours=definition.horizon_hours),
            defined=True,
        )
        for place, (name, definition) in enumerate(DEFINITIONS.items())
    ]
    return replace(bundle, name="small-events", events=(*bundle.events, *defined), scope=Scope())
