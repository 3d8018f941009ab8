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
        ("patient_id,time (UTC-5),hr", "p,2024-03-01 05:15,80"),
        ("patient_id,time (+05:30),hr", "p,2024-03-01 15:45,80"),
        ("patient_id,timestamp_utc,hr", "p,2024-03-01 10:15,80"),
        ("patient_id,time (UTC),timezone,hr", "p,2024-03-01 10:15,Asia/Tokyo,80"),
        ("patient_id,time (CET),hr", "p,2024-03-01 11:15,80"),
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


def test_each_row_may_state_its_zone():
    hours = {"Asia/Tokyo": 19, "utc": 10, "-05:00": 5, "+0200": 12, "GMT+3": 13, "CET": 11, "": 11}
    rows = [
        f"p,{f'2024-03-01 {hour}:15,' * 3}{zone},{80 + row}"
        for row, (zone, hour) in enumerate(hours.items())
    ]
    header = "patient_id,time,available_at,admitted_at,Time zone,hr"
    table = read(header, *rows, timezone="Europe/Berlin")
    assert [(row.time, row.available_at) for row in table.rows] == [(AT, AT)] * len(hours)
    assert (table.patients["p"].admitted_at, table.refused) == (AT, [])


def test_a_rows_abbreviation_settles_the_repeated_hour():
    rows = [f"p,2024-11-03 01:30,{zone},80" for zone in ("EDT", "EST", "ET")]
    table = read("patient_id,time,tz,hr", *rows, timezone="America/New_York")
    hours = [(row.time.hour, row.time_repeated) for row in table.rows]
    assert hours == [(5, False), (6, False), (6, True)]


@pytest.mark.parametrize(
    ("header", "zone", "setting", "cause"),
    [
        ("time (EST),note", "", "Europe/London", "'EST' is not used in Europe/London"),
        ("time (Europe/Berln),note", "", "UTC", "'Europe/Berln' is not an IANA name"),
        ("time,tz", "CST", None, "'CST' does not name one zone"),
        ("time,tz", "PT", "America/New_York", "'PT' is not used in America/New_York"),
        ("time,utc_offset", "-120", "UTC", "'-120' is not"),
        ("time,utc_offset", "-60", "UTC", "'-60' is not an offset"),
    ],
)
def test_a_stated_zone_is_never_overruled_by_the_option(header, zone, setting, cause):
    table = read(f"patient_id,{header},hr", f"p,2024-03-01 10:15,{zone},80", timezone=setting)
    assert table.rows == []
    assert cause in table.refused[0].reason


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        (("0.25", "0.427083", "0.5", "0"), ["06:00", "10:15", "12:00", "00:00"]),
        (("0.25", "10.15"), ["00:25", "10:15"]),
    ],
)
def test_the_other_rows_tell_a_fraction_of_a_day_from_a_time(clocks, expected):
    table = read("patient_id,date,time,hr", *(f"p,14/03/2024,{clock},80" for clock in clocks))
    assert [f"{row.time:%d %H:%M}" for row in table.rows] == [f"14 {each}" for each in expected]


def test_a_lone_fraction_of_a_day_is_not_read_as_minutes():
    assert read("patient_id,date,time,hr", "p,45352,0.25,80").rows == []


def test_dates_that_seem_to_begin_with_the_year_need_the_option():
    data = b"patient_id,time,hr\np,24/03/01 10:15Z,80\np,24/03/02 10:15Z,81"
    table = read_observations(data, TableOptions())
    assert (table.rows, [refusal.ambiguous for refusal in table.refused]) == ([], [True, True])
    assert read_observations(data, TableOptions(date_order="ymd")).rows[0].time == AT
    day_first = read("patient_id,time,hr", "p,01/03/24 10:15,80", "p,14/03/24 10:15,81")
    assert day_first.rows[0].time == AT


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
