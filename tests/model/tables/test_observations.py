"""A file as people save it gives the clean file's result, or names what is ambiguous."""

import re
from datetime import UTC, datetime

import pytest

from model.errors import InputError
from model.readings.signals import CODES
from model.tables.options import TableOptions
from model.tables.stays import read_stays
from tests.support.tables import read_observations

CLEAN = """patient_id,signal,value,unit,time
007,temperature,38.4,°C,2024-03-01T10:15:00Z
007,creatinine,176.84,µmol/L,2024-03-01T10:15:00Z
Zoë,platelets,210000,/uL,2024-03-14T08:00:00Z
Zoë,ph,7.351,,2024-03-14T08:00:00Z
"""
FIRST, SECOND = datetime(2024, 3, 1, 10, 15, tzinfo=UTC), datetime(2024, 3, 14, 8, tzinfo=UTC)
EXPECTED = [
    ("007", "temperature", 38.4, FIRST),
    ("007", "creatinine", 2.0, FIRST),
    ("Zoë", "platelets", 210.0, SECOND),
    ("Zoë", "ph", 7.351, SECOND),
]
SEMICOLONS = CLEAN.replace(",", ";")
DATE = r"(\d{4})-(\d\d)-(\d\d)T"
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "decimal commas": "sep=;\n" + SEMICOLONS.replace(".", ",").replace("210000", "210.000"),
    "thousands commas": CLEAN.replace("210000", '"210,000"'),
    "title and empty rows": 'Export, "ICU\n\n' + CLEAN.replace("\nZ", "\n,,,,\n \nZ"),
    "other case": CLEAN.replace("patient_id,signal", "Patient ID, SIGNAL ").replace("ph,", "pH,"),
    "trailing separators": CLEAN.replace("Z\n", "Z,\n"),
    "joined exports": CLEAN.replace("\nZoë,p", "\n" + CLEAN.partition("\n")[0] + "\nZoë,p", 1),
    "day first": re.sub(DATE, r"\3/\2/\1 ", CLEAN),
    "month first": re.sub(DATE, r"\2/\3/\1 ", CLEAN),
    "date and time apart": re.sub(DATE, r"\3.\2.\1,", CLEAN).replace("time", "date,time"),
    "wide": """Patient,Time,Temp,Creatinine (µmol/L),platelets,platelets_unit,pH
007,2024-03-01T10:15:00Z,38.4,176.84,,,NA
Zoë,2024-03-14T08:00:00Z,,,210000,/uL,7.351
""",
    "wide with a row of units": """patient_id,time,temp_f,creatinine,platelets,ph
,UTC,,µmol/L,(/uL),-
007,2024-03-01T10:15:00Z,101.12,176.84
Zoë,2024-03-14T08:00:00Z,,,210000,7.351
""",
}


def read(content, **options):
    data = content if isinstance(content, bytes) else content.encode()
    return read_observations(data, TableOptions(**options))


def values(table):
    return [(row.patient_id, row.signal, row.value, row.time) for row in table.rows]


def long_table(*rows, more=""):
    lines = [f"p,2024-03-01T10:15Z,{row}" for row in rows]
    return "\n".join([f"patient_id,time,signal,value,unit{more}", *lines])


@pytest.mark.parametrize("name", SAVED_AS)
def test_saved_another_way(name):
    table = read(SAVED_AS[name])
    assert (values(table), table.refused, table.ignored_columns) == (EXPECTED, [], ())


@pytest.mark.parametrize(
    ("content", "cause", "option"),
    [
        (CLEAN.replace("Z\n", "\n"), "no time zone", {"timezone": "Europe/London"}),
        (
            re.sub(DATE, r"\3/\2/\1 ", CLEAN, count=2),
            "'01/03/2024 10:15:00Z' can be read as more than one date",
            {"date_order": "dmy"},
        ),
        (
            "patient_id;time;wbc (/uL)\np;2024-03-01T10:15Z;12.500",
            "'12.500' could have a decimal mark or a thousands separator",
            {"decimal": "comma"},
        ),
        (
            long_table("ph,7.3,").replace("\np,", "\nИванов,").encode("cp1251"),
            "does not read as Windows-1252",
            {"encoding": "cp1251"},
        ),
    ],
    ids=["zone", "date order", "decimal mark", "code page"],
)
def test_what_is_ambiguous_is_named_and_an_option_settles_it(content, cause, option, tmp_path):
    path = tmp_path / "chart.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"chart.csv: line 2: .*{re.escape(cause)}"):
        read_stays(path)
    assert read_stays(path, TableOptions(**option)).warnings == []


def test_a_bad_row_costs_only_itself_and_gives_its_line():
    rows = ["spo2,,%", "spo2,97,%", "pulse_ox,97,%", "temperature,38,4,Cel", "fio2,4,", "gcs,10T,"]
    table = read("A title\n" + long_table(*rows))
    assert [(row.position, row.value) for row in table.rows] == [(1, 97)]
    fields = [(r.position, r.line, r.reason.partition(":")[0]) for r in table.refused]
    assert fields == [
        (0, 3, "value"),
        (2, 5, "signal"),
        (3, 6, "row"),
        (4, 7, "value"),
        (5, 8, "value"),
    ]


def test_an_unquoted_decimal_comma_does_not_slide_into_the_next_signal():
    table = read(
        "patient_id,time,temp,resp,spo2\np,2024-03-01T10:15Z,38,4,20,\np,2024-03-01T11:15Z,38,20,"
    )
    assert ([row.value for row in table.rows], [r.line for r in table.refused]) == ([38, 20], [2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("patient_id,signal,value\np,ph,7.3", "no column for time"),
        ("patient_id,time,signal,value,value\n", "more than one column for value"),
        (long_table('ph,7.3,"', "ph,7.2,", "ph,7.1,"), "line 2: a quotation mark is never closed"),
    ],
)
def test_files_that_are_unusable(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_id_that_a_spreadsheet_rounded_is_refused():
    assert "rounded" in read(CLEAN.replace("007", "1.23457E+11")).refused[0].reason


def test_columns_that_are_not_read_are_listed():
    table = read("patient_id,time,hr,resp,lactat,unit\np,2024-03-01T10:15Z,80,20,2,ICU")
    assert (len(table.rows), table.ignored_columns) == (2, ("lactat", "unit"))


def test_the_rules_of_the_feeds_hold_here_too():
    rows = ["urea,10,mmol/L", "lactate,<0.2,", "urine_output,30,mL/h,,2", "po2,90,,arterial"]
    rows += ["gcs_eye,3,", "gcs_verbal,4,", "gcs_motor,5,"]
    refused = ["po2,40,", "ph,7.3,,venous", "urine_output,30,mL/h", "urine_output,900,,,24"]
    refused += ["spo2,90,,,,entered-in-error"]
    table = read(long_table(*rows, *refused, more=",specimen,period_hours,status"))
    assert [(row.signal, row.value, row.comparator) for row in table.rows] == [
        ("bun", 28.01, None),
        ("lactate", 0.2, "<"),
        ("urine_output", 60, None),
        ("pao2", 90, None),
        ("gcs", 12, None),
    ]
    assert len(table.refused) == len(refused)


def test_stays_count_a_repeat_once_and_apply_corrections(tmp_path):
    rows = ["urine_output,50,"] * 2 + ["lactate,9,,a", "lactate,1.9,,a,2024-03-01T12:15Z,64,F"]
    (tmp_path / "a.csv").write_text(
        long_table(*rows, "hr,900,", "hr,901,", more=",id,available_at,age,sex")
    )
    file = read_stays(tmp_path / "a.csv")
    stay = file.stays["p"]
    assert stay.readings.signal.tolist() == [CODES["urine_output"], CODES["lactate"]]
    assert stay.readings.value.tolist() == [50, 1.9]
    assert stay.readings.time.tolist() == [FIRST.timestamp() / 3600] * 2
    assert (stay.readings.available - stay.readings.time).tolist() == [0, 2]
    assert (stay.covariates, stay.admitted_at) == ({"age": 64, "male": 0}, None)
    [warning] = file.warnings
    assert re.fullmatch(r"a.csv: line 6: left out: value: 900 .*\(and 1 more like it\)", warning)
