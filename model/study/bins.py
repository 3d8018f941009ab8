"""The classifiers' view of a point: ten 4-hour means of each signal, with the gaps imputed."""

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression

from model.numerics.arrays import Floats
from model.readings.signals import CODES
from model.readings.stay import Stay
from model.study.sample import Side
from model.training.paper.windows import Inputs

BINS = 10
BIN_HOURS = 4.0


def binned(inputs: Inputs, stay: Stay, at: float) -> Floats:
    """[BINS, D], oldest first, with NaN where a bin is empty."""
    readings, signals = inputs.standardised(stay, at), len(inputs.signals)
    step = BINS - 1 - ((at - readings.time) // BIN_HOURS).astype(int)
    cell = (step * signals + readings.signal)[step >= 0]
    total = np.bincount(cell, readings.value[step >= 0], BINS * signals)
    count = np.bincount(cell, minlength=BINS * signals)
    return (total / np.where(count > 0, count, np.nan)).reshape(BINS, signals)


def imputed_bins(inputs: Inputs, train: Side, test: Side) -> tuple[Floats, Floats]:
    """[points, BINS, D] for each side. A gap takes the signal's regression on age and weight."""
    bins = [np.array([binned(inputs, *point) for point in side.points]) for side in (train, test)]
    bodies = [np.array([_age_and_weight(*point) for point in s.points]) for s in (train, test)]
    filler = SimpleImputer(keep_empty_features=True).fit(bodies[0])
    bodies = [filler.transform(body) for body in bodies]
    for signal in range(len(inputs.signals)):
        point, step = np.nonzero(~np.isnan(bins[0][..., signal]))
        if len(point):
            regression = LinearRegression().fit(bodies[0][point], bins[0][point, step, signal])
            for values, body in zip(bins, bodies, strict=True):
                own = values[..., signal]
                np.copyto(own, regression.predict(body)[:, None], where=np.isnan(own))
    return np.nan_to_num(bins[0]), np.nan_to_num(bins[1])


def _age_and_weight(stay: Stay, at: float) -> tuple[float, float]:
    known = stay.readings.known_at(at)
    weights = known.select(known.signal == CODES["weight"])
    weight = weights.value[weights.time.argmax()] if len(weights) else np.nan
    return stay.covariates.get("age", np.nan), weight
