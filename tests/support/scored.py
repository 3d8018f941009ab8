"""Cohorts and risks with a known truth, for testing the measures without a model."""

import numpy as np

from model.cohorts.cohort import Case, Cohort
from model.evaluation.rows import Rows, Scored
from model.events.outcome import Outcome
from model.policy import Policy
from model.readings.stay import Readings, Stay

POLICY = Policy(l1=0.05, l2=0.045, q=0.75)
NO_READINGS = Readings.from_rows([])


def observed(time):
    return Outcome("observed", time, time)


def censored(time):
    return Outcome("right", time, np.inf)


def cohort_of(*stays, **settings):
    """From (last hour, outcome) pairs. Monitoring starts at hour 0."""
    cases = (
        Case(f"stay-{number}", Stay(NO_READINGS, 0.0), 0.0, float(end), outcome)
        for number, (end, outcome) in enumerate(stays)
    )
    return Cohort(tuple(cases), "sepsis", "made up", "", (), **settings)


def scored_with(cohort, mean, sd=0.0, silent=False):
    rows = Rows.of(cohort)
    mean, sd, silent = (np.broadcast_to(x, len(rows)).copy() for x in (mean, sd, silent))
    return Scored.from_log_hazard(rows, mean, sd, silent, POLICY, slope=0.0)


def exponential_stays(stays=4000, seed=0, hours=36, dropout=0.0):
    """A cohort whose stays each have a constant hazard, and every row's true log-hazard.

    Stays are lost to follow-up at a rate of about `dropout` an hour, sooner at low risk.
    """
    random = np.random.default_rng(seed)
    log_hazard = random.normal(-5.5, 1.0, stays)
    onset = random.exponential(np.exp(-log_hazard))
    lost = np.full(stays, 1000.0)
    if dropout:
        lost = random.exponential(np.exp(0.5 * (log_hazard + 5.5)) / dropout)
    cohort = cohort_of(
        *(
            (min(event, loss, hours), observed(event) if event < loss else censored(loss))
            for event, loss in zip(onset, lost, strict=True)
        )
    )
    return cohort, log_hazard[Rows.of(cohort).case]
