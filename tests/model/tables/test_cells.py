"""Single numbers, times and texts."""

import json
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from model.errors import InputError
from model.tables.numbers import parse_value
from model.tables.options import AmbiguousError
from model.tables.text import decode_text, load_json
from model.tables.times import parse_time

LONDON = ZoneInfo("Europe/London")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back_with_either_mark(number):
    assert parse_value(repr(number)) == (number, None)
    assert parse_value(repr(number).replace(".", ","), "comma") == (number, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,234.5", (1234.5, None)),
        ("1.234,5", (1234.5, None)),
        ("1\u202f234,5", (1234.5, None)),
        ("0,351", (0.351, None)),
        ("≥ 20", (20, ">=")),
        ("−3", (-3, None)),
        ("１２", (12, None)),
    ],
)
def test_spellings_of_numbers(text, expected):
    assert parse_value(text) == expected


@pytest.mark.parametrize(
    "text", ["", "1_000", "10³", "1e999", "nan", "0x10", "1,23,4", "7 8", "<>5"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(InputError, match="is not a number"):
        parse_value(text)


@given(
    st.datetimes(datetime(1900, 1, 2), datetime(2200, 1, 1)),  # noqa: DTZ001
    st.integers(-12 * 60, 14 * 60),
)
def test_any_instant_reads_back_from_rfc_3339_and_v2(local, offset_minutes):
    instant = local.replace(tzinfo=timezone(timedelta(minutes=offset_minutes)))
    assert parse_time(instant.isoformat()).instant == instant
    assert parse_time(instant.strftime("%Y%m%d%H%M%S.%f%z")).instant == instant


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-14 15:05",
        "2024/7/14 14:05 UTC",
        "14.07.2024 15:05:00",
        "7/14/24 3:05 PM",
        "14-Jul-24 15:05",
        "14JUL2024:15:05:00",
        "Sun, 14 Jul 2024 14:05:00 GMT",
        "July 14, 2024 at 3:05 p.m.",
        "20240714T160500+02",
        "45487.628472222",
        "1720965900",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_time(text, LONDON).instant == datetime(2024, 7, 14, 14, 5, tzinfo=UTC)


def test_twelve_in_the_morning_is_midnight():
    halves = [parse_time(f"2024-01-05 12:30 {half}", LONDON) for half in ("AM", "PM")]
    assert [placed.instant.hour for placed in halves] == [0, 12]


@pytest.mark.parametrize("text", ["01/02/2024 10:00Z", "24-03-14 10:00Z", "2024-03-01 10:00"])
def test_times_with_two_readings(text):
    with pytest.raises(AmbiguousError):
        parse_time(text)


@pytest.mark.parametrize(
    "text",
    ["2024-03-01", "45352", "2024-03-31 01:30", "2024-03-01 10:00 EST", "0001-01-01T00:00+14"],
)
def test_times_that_are_refused(text):
    with pytest.raises(InputError, match=r"^time: "):
        parse_time(text, LONDON)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_micro_sign_survives_every_encoding(encoding):
    assert decode_text("88 µmol/L\n".encode(encoding)) == "88 µmol/L\n"


def test_a_byte_that_breaks_the_stated_encoding_is_named():
    with pytest.raises(InputError, match="byte 0xB5 on line 2"):
        decode_text(b"a\n\xb5mol", "utf-8")


def test_json_depth_counts_brackets_outside_strings_only():
    assert load_json(json.dumps(['\\"' + "[" * 500]).encode()) == ['\\"' + "[" * 500]
    assert load_json(b"[" * 64 + b"]" * 64)
    with pytest.raises(InputError, match="nested"):
        load_json(b"[" * 65 + b"]" * 65)
