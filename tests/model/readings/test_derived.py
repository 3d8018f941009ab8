from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from model.readings.derived import with_urine_rate
from model.readings.signals import CODES
from model.readings.stay import Readings


def rates(readings):
    chosen = readings.select(readings.signal == CODES["urine_rate"])
    return dict(zip(chosen.time, chosen.value, strict=True))


def rates_of(*rows):
    return rates(with_urine_rate(Readings.from_rows(rows)))


def urine(time, volume):
    return ("urine_output", time, volume)


def test_rate_is_volume_over_hours_and_latest_weight():
    found = rates_of(
        ("weight", 0, 80), urine(1, 900), urine(3, 160), ("weight", 3.5, 100), urine(4, 0)
    )
    assert found == {3: 1.0, 4: 0.0}


def test_drains_at_one_time_add_up_and_close_chartings_are_pooled():
    found = rates_of(("weight", 0, 50), urine(0, 5), urine(1, 20), urine(1, 30), urine(1.25, 25))
    assert found == pytest.approx({1: 1.0, 1.25: 1.2})


def test_no_rate_without_an_earlier_weight_or_after_a_long_gap():
    assert rates_of(urine(0, 50), urine(1, 50), ("weight", 2, 70), urine(30, 900)) == {}
    assert rates_of() == {}


def test_a_rate_that_was_sent_is_not_doubled():
    once = with_urine_rate(Readings.from_rows([("weight", 0, 50), urine(0, 5), urine(1, 50)]))
    assert len(with_urine_rate(once)) == len(once) == 4


rows = st.tuples(
    st.sampled_from(["urine_output", "weight"]),
    st.integers(0, 40).map(lambda quarter: quarter / 4),
    st.integers(40, 120),
    st.sampled_from([0, 0, 0.5, 3]),
)


@given(st.lists(rows, max_size=30), st.integers(0, 13))
def test_later_data_and_arrival_order_never_change_a_rate(table, now):
    readings = Readings.from_rows(row[:3] for row in table)
    readings = replace(readings, available=readings.time + [row[3] for row in table])
    backwards = readings.select(np.arange(len(readings))[::-1])
    assert rates(with_urine_rate(readings).known_at(now)) == rates(
        with_urine_rate(backwards.known_at(now))
    )
