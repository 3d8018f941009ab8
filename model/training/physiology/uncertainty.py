"""The error of a hazard's own parameters, from refits to some stays and to each hospital."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from model.hazard.terms import ParameterError
from model.numerics.arrays import Floats

# Above this, the lower end of a risk could come close to falling as a value grows worse.
_MOST_RELATIVE = 0.6
# Hospitals that differ by more mostly differ in charting what a label needs, and not in their risk.
_MOST_BETWEEN_SITES = 0.35


def parameter_error(
    subjects: Sequence[str], shares: Floats, weight: Floats, by_fold: Floats, by_site: Floats
) -> ParameterError:
    """Sum up how refits differ at some landmarks, in terms of the `shares` [rows, subjects] there.

    Each row of `by_fold` is the log-hazard of a fit without one fold, and each of `by_site` that of
    a fit to one hospital alone.
    """
    sampling = (len(by_fold) - 1) * by_fold.var(axis=0)  # The jackknife.
    # Hours count by their risk, up to a point: refits differ most in the well, where it is moot.
    total = shares.sum(axis=1)
    weight = weight * np.exp(np.minimum(total - np.quantile(total, 0.8), 0.0))
    design = np.column_stack([np.ones(len(shares)), shares**2])
    root = np.sqrt(weight / design.sum(axis=1))
    variances = nnls(design * root[:, None], sampling * root)[0]
    if (sites := len(by_site)) > 1:
        between = by_site.var(axis=0, ddof=1) - sites * sampling
        # A new hospital differs from the mean of all, which these few only estimate.
        between = (1 + 1 / sites) * np.average(between, weights=weight)
        variances[0] += np.clip(between, 0.0, _MOST_BETWEEN_SITES**2)
    baseline, *relative = np.sqrt(variances).round(4).tolist()
    return ParameterError(
        baseline,
        {n: min(own, _MOST_RELATIVE) for n, own in zip(subjects, relative, strict=True) if own},
    )
