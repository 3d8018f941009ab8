"""Tables that could be read as a wrong value or time without a word."""

from datetime import UTC, datetime

import pytest

from model.errors import InputError
from model.tables.options import TableOptions
from tests.support.tables import read_observations

AT = datetime(2024, 3, 1, 10, 15, tzinfo=UTC)


def read(*lines, timezone="UTC"):
    return read_observations("\n".join(lines).encode(), TableOptions(timezone))


@pytest.mark.parametrize(
    "lines",
    [
        ("patient_id,Time (UTC),hr", "p,2024-03-01 10:15,80"),
        ("patient_id,time [Asia/Tokyo],hr", "p,2024-03-01 19:15,80"),
        ("patient_id,Date (GMT),time,hr", "p,2024-03-01,10:15,80"),
        ("patient_id,time,hr", ",UTC,bpm", "p,2024-03-01 10:15,80"),
        ("patient_id,time (UTC),hr", "p,2024-03-01 12:15+02:00,80"),
        ("patient_id,time (dd/mm/yyyy),hr", "p,2024-03-01 11:15,80"),
    ],
)
def test_a_zone_in_the_header_goes_before_the_option(lines):
    assert [row.time for row in read(*lines, timezone="Europe/Berlin").rows] == [AT]


def test_a_zone_in_the_header_is_for_its_column_alone():
    lines = "patient_id,time (UTC),available_at,hr", "p,2024-03-01 10:15,2024-03-01 11:15,80"
    [row] = read(*lines, timezone="Europe/Berlin").rows
    assert (row.time, row.available_at) == (AT, AT)


@pytest.mark.parametrize("day_zero", ["1899-12-30 ", "1900-01-01 ", "1970-01-01T", "12/30/1899 "])
def test_a_time_of_day_on_day_zero_takes_the_date_column(day_zero):
    table = read("patient_id,date,time,hr", f"p,2024-03-01,{day_zero}10:15:00,80")
    assert [row.time for row in table.rows] == [AT]


@pytest.mark.parametrize("day", ["45352", "2024-03-01 00:00:00", "1 Mar 2024 12:00:00 AM"])
def test_a_date_as_a_spreadsheet_holds_it_takes_the_time_column(day):
    table = read("patient_id,date,time,hr", f"p,{day},10:15,80")
    assert [row.time for row in table.rows] == [AT]


def test_a_fraction_of_a_day_is_not_read_as_minutes():
    assert read("patient_id,date,time,hr", "p,45352,0.25,80").rows == []


def test_joined_exports_must_have_the_same_columns():
    first = "patient_id,time,hr,sbp", "p,2024-03-01 10:15,80,120"
    with pytest.raises(InputError, match="line 3: a second header has other columns"):
        read(*first, "patient_id,time,sbp,hr", "q,2024-03-01 10:15,120,80")
    assert len(read(*first, "patient_id,time,HR,SBP", "q,2024-03-01 10:15,80,120").rows) == 4


@pytest.mark.parametrize(
    "lines",
    [
        ("patient_id,time,Bilirubin total,bilirubin_unit", "p,2024-03-01 10:15,17.104,umol/L"),
        ("patient_id,time,signal,value,Result units", "p,2024-03-01 10:15,bilirubin,17.104,umol/L"),
    ],
)
def test_a_column_of_units_is_found_under_another_name(lines):
    assert [row.value for row in read(*lines).rows] == [1]


def test_a_comparator_never_becomes_a_digit():
    rows = [f"p,2024-03-01 10:15,{cells}" for cells in ("1,5", "<,<0.2", "≥,9", ">,<3")]
    table = read("patient_id,time,comparator,lactate", *rows)
    assert [(row.comparator, row.value) for row in table.rows] == [("<", 0.2), (">=", 9)]
    assert [r.reason.partition(":")[0] for r in table.refused] == ["comparator", "value"]


@pytest.mark.parametrize("status", ["In Error", "voided", "Retracted"])
def test_a_withdrawn_row_is_refused(status):
    table = read("patient_id,time,hr,status", f"p,2024-03-01 10:15,80,{status}")
    assert (table.rows, len(table.refused)) == ([], 1)


def test_the_last_row_of_a_long_file_settles_the_first():
    header, gaps = "patient_id,time,hr" + ",x" * 900, ["p,2024-03-02 10:15,"] * 500
    table = read(header, "p,01/03/2024 10:15,80", *gaps, "p,14/03/2024 10:15,81")
    assert [(row.position, row.line, row.time) for row in table.rows] == [
        (0, 2, AT),
        (501, 503, AT.replace(day=14)),
    ]
