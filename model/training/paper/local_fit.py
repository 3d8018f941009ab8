"""Fits one stay's local parameters by L-BFGS-B, with the global ones held fixed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.optimize import minimize
from tensorflow_probability import math as tfp_math

from model.numerics.arrays import Floats
from model.training.events import FollowUp
from model.training.paper.chain import fit_chain
from model.training.paper.objective import elbo, history_moments, project
from model.training.paper.parameters import Globals, Locals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Window

Event = tuple[FollowUp, Floats] | None


class Posterior(NamedTuple):
    """A fit that has not seen the outcome, and the signals' weighted histories under it."""

    local: Locals
    mean: Floats  # [D]
    covariance: Floats  # [D, D]


def infer(theta: Globals, window: Window, recipe: Recipe) -> Posterior:
    """The posterior to predict from. It cannot be given the outcome, which no bedside knows."""
    projection = _project(theta, window, recipe.inducing_points)
    start = Locals.initial(window.measured, recipe.shared, recipe.inducing_points)
    local = fit_chain(window, _to_numpy(projection), start, recipe.local_options)
    return Posterior(local, *_to_numpy(_history_moments(local, projection)))


def fit_locals(
    theta: Globals, window: Window, event: Event, start: Locals, recipe: Recipe, xla: bool = True
) -> Locals:
    """Maximise the GPflow ELBO over full-rank q, the loadings and the noise, from `start`."""
    projection = _project(theta, window, recipe.inducing_points)
    given = _to_numpy((theta, start, window, projection, event or ()))
    graph = _loss_graph(tf.nest.map_structure(tf.type_spec_from_value, given), xla)
    # One packed argument: Python would spend longer on thirty than the graph takes to run.
    packed = tf.constant(np.concatenate([np.ravel(part) for part in tf.nest.flatten(given)]))

    def loss(point: Floats) -> tuple[float, Floats]:
        result = graph(tf.constant(point), packed).numpy()
        return result[0], result[1:]

    found = minimize(loss, _pack(start), jac=True, method="L-BFGS-B", options=recipe.local_options)
    return _to_numpy(_unpack(tf.constant(found.x), start, window))


def global_gradient(theta: Globals, window: Window, event: Event, recipe: Recipe) -> Floats:
    """The gradient in `theta.flat()` of one stay's ELBO, at its best local parameters."""
    local = infer(theta, window, recipe).local
    if event is not None:
        further = replace(recipe, local_iterations=recipe.outcome_iterations)
        local = fit_locals(theta, window, event, local, further)
    return Globals._make(_to_numpy(_gradient(theta, local, window, event))).flat()


def _pack(local: Locals) -> Floats:
    triangle = tfp_math.fill_triangular_inverse(local.q_sqrt).numpy()
    return np.concatenate([np.ravel(part) for part in local._replace(q_sqrt=triangle)])


def _unpack(vector: tf.Tensor, start: Locals, window: Window) -> Locals:
    latents, points = start.q_mu.shape
    triangles = latents, points * (points + 1) // 2
    shapes = [start.q_mu.shape, triangles, start.loadings.shape, start.log_noise.shape]
    pieces = tf.split(vector, [int(np.prod(shape)) for shape in shapes])
    q_mu, triangle, loadings, log_noise = map(tf.reshape, pieces, shapes)
    # Free loadings of a signal with no readings would be fitted to the outcome alone.
    loadings = tf.where(window.measured[:, None] > 0, loadings, start.loadings)
    return Locals(q_mu, tfp_math.fill_triangular(triangle), loadings, log_noise)


@cache
def _loss_graph(layout: tuple[Any, ...], xla: bool) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
    """The negative ELBO followed by its gradient. `layout` describes the packed argument."""
    specs = tf.nest.flatten(layout)
    sizes = [spec.shape.num_elements() for spec in specs]

    def loss(vector: tf.Tensor, packed: tf.Tensor) -> tf.Tensor:
        parts = [
            tf.cast(tf.reshape(piece, spec.shape), spec.dtype)
            for piece, spec in zip(tf.split(packed, sizes), specs, strict=True)
        ]
        theta, start, window, projection, event = tf.nest.pack_sequence_as(layout, parts)
        with tf.GradientTape() as tape:
            tape.watch(vector)
            value = -elbo(theta, _unpack(vector, start, window), window, projection, event or None)
        return tf.concat([[value], tape.gradient(value, vector)], axis=0)

    blank = Locals._make(np.zeros(spec.shape) for spec in layout[1])
    signature = (tf.TensorSpec([size], tf.float64) for size in (len(_pack(blank)), sum(sizes)))
    return tf.function(loss, autograph=False, jit_compile=xla).get_concrete_function(*signature)


@tf.function(autograph=False)
def _gradient(theta: Globals, local: Locals, window: Window, event: Event) -> list[tf.Tensor]:
    with tf.GradientTape() as tape:
        tape.watch(theta)
        value = elbo(theta, local, window, project(theta, window, local.q_mu.shape[1]), event)
    gradients = tape.gradient(value, list(theta), unconnected_gradients="zero")
    return [tf.convert_to_tensor(gradient) for gradient in gradients]


def _to_numpy(tensors: Any) -> Any:
    return tf.nest.map_structure(np.array, tensors)


_project = tf.function(project, autograph=False)
_history_moments = tf.function(history_moments, autograph=False)
