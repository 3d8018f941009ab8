"""The recipe's settings. The defaults are the paper's."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    shared: int = 2
    inducing_points: int = 20
    local_iterations: int = 500
    # In training, a fit goes on from its outcome-free optimum with the event term added.
    outcome_iterations: int = 500
    iterations: int = 1500
    learning_rate: float = 0.025
    stays_per_step: int = 2
    monte_carlo_samples: int = 1000
    # The paper gives no figures for these two: the relative gain in the ELBO that ends a local
    # fit, and the relative change in the global parameters that ends training.
    local_tolerance: float = 1e-6
    tolerance: float = 1e-7
    seed: int = 0

    @property
    def local_options(self) -> dict[str, float]:
        return {"maxiter": self.local_iterations, "ftol": self.local_tolerance}
