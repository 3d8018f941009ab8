import gzip
import json
import tomllib

import pytest

from tests.support.command import wardwatch
from tests.support.feeds import AT, adt, bundle, observation, obx, oru, segment

RESULTS = [
    obx("NA^Sodium^L", 140),
    *(obx('K"1^Kreatinin^L', 177, "", time=f"20240301100{n}") for n in "12"),
]
LOCAL = oru("p1", *RESULTS, obx("6690-2", 9, "tsd/ul"), obx("8480-6", 90, "mmHg", f20="Z9"))


@pytest.fixture
def check(tmp_path):
    def run(*contents, options=()):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wardwatch("check", *paths, *options)

    return run


def test_each_format_is_recognised_and_converted(check):
    item = {"patient_id": "p1", "signal": "glucose", "value": 5, "unit": "mmol/L", "time": AT}
    run = check(
        json.dumps({"observations": [item]}).encode("utf-16"),
        f"patient_id;time;Glucose (mmol/L)\np2;{AT};5,0",
        gzip.compress(json.dumps(observation("p3", "2345-7", 5, "mmol/L")).encode()),
        "\x0b" + oru("p4", obx("2345-7", 5, "mmol/L")),
    )
    assert (run.status, run.err) == (0, "")
    lines = run.out.splitlines()
    assert [line.split(": ")[0][6:] for line in lines[::2]] == [
        "(JSON)",
        "(CSV)",
        "(FHIR)",
        "(HL7 v2)",
    ]
    assert lines[1::2] == [f"  p{n}  {AT}  glucose  90.08 mg/dL" for n in "1234"]


def test_its_lines_once_filled_in_are_a_site_file_that_works(check, tmp_path, monkeypatch):
    run = check(LOCAL)
    lines = run.out[run.out.index("# For the site file") :]
    assert run.status == 1
    assert [entry["code"] for entry in tomllib.loads(lines)["codes"]] == ['K"1', "NA"]
    for filled in ('"creatinine"\nunit = "umol/L"', '"ignore"', '"10*3/uL"', '"arm"'):
        lines = lines.replace('= ""', f"= {filled}", 1)
    (tmp_path / "site.toml").write_text(lines)
    monkeypatch.setenv("WARDWATCH_SITE_FILE", str(tmp_path / "site.toml"))
    run = check(LOCAL)
    assert (run.status, "4 to store" in run.out, "For the site file" in run.out) == (0, True, False)


def test_a_table_of_local_names_alone_lists_them(check):
    run = check(f"patient_id,time,Puls,Nurse\np1,{AT},80,Jo")
    assert (run.status, 'code = "Puls"' in run.out, "Nurse" in run.out[-60:]) == (1, True, False)


def test_stays_repeats_and_failed_transactions_are_judged_as_the_service_would(check):
    admission = adt("A01", "p1", f3="ICU^^4", f19="V2", f44="202403010600")
    late = adt("A08", "p1", f2="E", f3="ED", f19="V1")
    failing = bundle("transaction", observation("p1", value=81), observation("p1", value=900))
    run = check(admission, late, oru("p1", obx()), oru("p1", obx()), json.dumps(failing))
    for words in (
        "p1: stay open, ward ICU, bed 4",
        "another visit",
        "1 already known",
        "or nothing",
    ):
        assert words in run.out
    assert (run.status, "81" in run.out) == (1, False)


def test_an_unreadable_file_is_named_and_the_others_are_read(check):
    run = check(b"%PDF-1.4", oru("p1", obx(), segment("NTE", f3="x"), obx("\x1b[2J")))
    assert (run.status, "file0: the file is a PDF" in run.err) == (2, True)
    assert ("1 to store" in run.out, "\x1b" in run.out) == (True, False)


def test_many_values_are_summed_up_unless_all_are_asked_for(check):
    table = "patient_id,time,hr\n" + "".join(f"p1,{AT},{value}\n" for value in range(60, 400))
    assert check(table).out.splitlines()[1:] == [
        "  p1  291 of  heart_rate  60 to 350 /min",
        "  Refused: row 292: value: 351 /min is outside the plausible range of heart_rate,"
        " 0 to 350 /min (column 'hr') (line 293) (and 48 more like it)",
    ]
    assert len(check(table, options=["--all"]).out.splitlines()) == 341
