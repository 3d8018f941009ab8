"""What the fitted loadings say: shared against specific weight, and which signals move together."""

from itertools import combinations
from typing import Any

import numpy as np

from model.numerics.arrays import Floats

_LEAST_STAYS = 10


def describe_loadings(signals: tuple[str, ...], loadings: Floats) -> dict[str, Any]:
    """From [stays, D, R+1] loadings. A stay counts only for the signals that it has measured."""
    shared, specific = loadings[..., :-1], np.abs(loadings[..., -1])
    # An unmeasured signal keeps w = 0 exactly.
    measured = shared.any(axis=2)
    ratios = {}
    for d, signal in enumerate(signals):
        if (own := measured[:, d]).any():
            ratio = np.linalg.norm(shared[own, d], axis=1) / np.maximum(specific[own, d], 1e-12)
            low, median, high = np.quantile(ratio, [0.25, 0.5, 0.75])
            ratios[signal] = {"stays": int(own.sum()), "median": median, "iqr": high - low}
    correlations: list[dict[str, Any]] = []
    for d, e in combinations(range(len(signals)), 2):
        if (both := measured[:, d] & measured[:, e]).sum() >= _LEAST_STAYS:
            value = np.corrcoef(shared[both, d].ravel(), shared[both, e].ravel())[0, 1]
            correlations.append({"signals": [signals[d], signals[e]], "correlation": value})
    correlations.sort(key=lambda pair: -abs(pair["correlation"]))
    return {"shared_to_specific": ratios, "correlations": correlations}
