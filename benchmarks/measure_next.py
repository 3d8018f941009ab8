"""Does the suggested test narrow the interval more than another would?

    python -m benchmarks.measure_next COHORT

In each stay, the first panel of four or more tests after hour 12 is hidden. One of them is then
revealed: the one that the model ranks first, the one longest unmeasured, or one at random.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import typer

from model.bundles.bundle import Bundle, load_bundle
from model.cohorts.cohort import Case
from model.cohorts.storage import load_cohort
from model.longitudinal.tallies import LAST_TIME
from model.longitudinal.tracking import posteriors
from model.numerics.arrays import Floats
from model.prediction.assess import assess
from model.prediction.suggestions import expected_narrowing
from model.readings.signals import SIGNALS

COLUMNS = ("promised", "suggested", "stalest", "random")
_VITAL = np.array([signal.vital for signal in SIGNALS])


def narrowings(bundle: Bundle, cases: Iterable[Case]) -> Floats:
    """Per stay that has such a panel, the share of the log-hazard's sd removed, by `COLUMNS`."""
    found = []
    for case in cases:
        readings = case.stay.readings
        signal = bundle.longitudinal.index_of_code[readings.signal]
        tests = ~_VITAL[readings.signal] & (signal >= 0) & (readings.time > 12)
        times, counts = np.unique(readings.time[tests], return_counts=True)
        if not (counts >= 4).any():
            continue
        at = times[counts >= 4][0]
        panel = tests & (readings.time == at)
        posterior = next(posteriors(bundle.longitudinal, readings.select(~panel), np.array([at])))
        before = bundle.propagators(posterior, case.stay)
        promised = expected_narrowing(bundle, posterior, before)[signal[panel]]
        after = []
        for row in np.flatnonzero(panel):
            revealed = readings.select(~panel | (np.arange(len(panel)) == row))
            after.append(assess(bundle, replace(case.stay, readings=revealed), at).log_hazard.sd)
        gained = 1 - np.array(after) / before.sd[0]
        last = posterior.tallies[0, LAST_TIME, signal[panel]]
        stalest = gained[last == last.min()].mean()
        found.append([promised.max(), gained[promised.argmax()], stalest, gained.mean()])
    return np.array(found)


def main(cohort: Path) -> None:
    found = narrowings(load_bundle("sepsis"), load_cohort(cohort).cases[::60])
    print(f"{len(found)} stays; mean narrowing and its standard error")
    for name, column in zip(COLUMNS, found.T, strict=True):
        print(f"  {name}: {column.mean():.2%} ± {column.std() / np.sqrt(len(column)):.2%}")


if __name__ == "__main__":
    typer.run(main)
