"""Whether the measurements coming in look like those that the model was trained on.

The test is coarse on purpose. A ward's patients always differ somewhat from the training set;
what matters is a wrong unit, a mismapped code or another population altogether.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection, text

from app.store.reach import among
from model.readings.signals import CATALOGUE, CODES

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle

SAMPLED_PATIENTS = 100
_LEAST_PATIENTS = 10
_MOST_OUTSIDE = 0.3

# One value an hour, as in training, so that a monitor does not outvote a nurse.
_HOURLY_VALUES = text(f"""
    WITH chosen AS (
        SELECT patient_key FROM stays
        WHERE last_observed_at > :since AND status <> 'void' AND {among("id")}
        GROUP BY patient_key ORDER BY md5(patient_key::text) LIMIT :patients),
    hourly AS (
        SELECT signal, patient_key, avg(value) AS value
        FROM chosen JOIN observations USING (patient_key)
        WHERE time > :since AND value IS NOT NULL AND superseded_at IS NULL
        GROUP BY signal, patient_key, date_bin('1 hour', time, 'epoch'))
    SELECT signal, count(DISTINCT patient_key), array_agg(value) FROM hourly GROUP BY signal
""")


class Drift(BaseModel):
    signal: str
    label: str
    state: Literal["shifted", "as_expected", "too_few", "not_received"]
    patients: int
    median: float | None
    reference_median: float
    outside: float | None = Field(
        description="The share of values outside the reference's 5% to 95% range."
    )


def measure_drift(
    connection: Connection, bundle: Bundle, since: datetime, stay_ids: list[int] | None
) -> list[Drift]:
    wanted = {"since": since, "patients": SAMPLED_PATIENTS, "stay_ids": stay_ids}
    rows = connection.execute(_HOURLY_VALUES, wanted)
    received = {signal: (patients, values) for signal, patients, values in rows}
    drifts = [
        compare(signal, quantiles, *received.get(signal, (0, [])))
        for signal, quantiles in bundle.reference.items()
    ]
    order = ("shifted", "as_expected", "too_few", "not_received")
    return sorted(drifts, key=lambda drift: (order.index(drift.state), CODES[drift.signal]))


def compare(
    signal: str, quantiles: Sequence[float], patients: int, values: Sequence[float]
) -> Drift:
    """`quantiles` are the reference's, at 0, 5, … 100%."""
    low, first_quartile, middle, third_quartile, high = (quantiles[i] for i in (1, 5, 10, 15, 19))
    drift = Drift(
        signal=signal,
        label=CATALOGUE[signal].label,
        state="not_received",
        patients=patients,
        median=None,
        reference_median=middle,
        outside=None,
    )
    if len(values):
        sample = np.asarray(values)
        drift.median = float(np.median(sample))
        drift.outside = float(np.mean((sample < low) | (sample > high)))
        typical = first_quartile <= drift.median <= third_quartile
        drift.state = "as_expected" if typical and drift.outside <= _MOST_OUTSIDE else "shifted"
        if patients < _LEAST_PATIENTS:
            drift.state = "too_few"
    return drift
