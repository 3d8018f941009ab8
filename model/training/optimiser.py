"""Keras's Adam with a cosine schedule, turned to climb."""

from collections.abc import Sequence

import tensorflow as tf
import tf_keras

from model.numerics.arrays import Floats


class Adam:
    def __init__(self, variables: Sequence[tf.Variable], rate: float, steps: int) -> None:
        self._variables = list(variables)
        schedule = tf_keras.optimizers.schedules.CosineDecay(rate, steps, alpha=0.02)
        self._adam = tf_keras.optimizers.legacy.Adam(schedule, beta_2=0.99)

    def ascend(self, gradients: Sequence[tf.Tensor | Floats]) -> None:
        downhill = [-tf.convert_to_tensor(gradient) for gradient in gradients]
        self._adam.apply_gradients(zip(downhill, self._variables, strict=True))

    def restart(self) -> None:
        """Forget the moments, and go back to the schedule's start."""
        for state in self._adam.variables():
            state.assign(tf.zeros_like(state))
