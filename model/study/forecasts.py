"""What a method says at each evaluation point, in the form that the policy takes."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from model.hazard.horizon import risk_mean, risk_quantile
from model.numerics.arrays import Floats

HORIZON_HOURS = 12.0
QUANTILES = (0.55, 0.65, 0.75, 0.85, 0.95)


@dataclass(frozen=True)
class Forecast:
    """For each q to be tried, the 1−q and q quantiles of H. A point estimate has q = 0.5 alone."""

    mean: Floats
    intervals: dict[float, tuple[Floats, Floats]] = field(repr=False)

    @classmethod
    def point(cls, risk: Floats) -> Self:
        return cls(risk, {0.5: (risk, risk)})

    @classmethod
    def of_log_hazard(cls, mean: Floats, sd: Floats, slope: float) -> Self:
        def quantile(q: float) -> Floats:
            return risk_quantile(mean, sd, slope, HORIZON_HOURS, q)

        intervals = {q: (quantile(1 - q), quantile(q)) for q in QUANTILES}
        return cls(risk_mean(mean, sd, slope, HORIZON_HOURS), intervals)


class Method(NamedTuple):
    """Operating points are chosen on `train`, and judged on `test`."""

    train: Forecast
    test: Forecast

    def under_point_policy(self) -> "Method":
        return Method(Forecast.point(self.train.mean), Forecast.point(self.test.mean))
