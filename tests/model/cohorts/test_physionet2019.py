import tarfile
from collections import Counter

import numpy as np
import pytest

from model.cohorts.physionet2019 import read_case, read_cohort, read_record
from model.errors import InputError
from model.events.outcome import Outcome
from model.readings.signals import SIGNALS

CLEAN = """HR|Temp|FiO2|Calcium|Age|Gender|Unit1|Unit2|HospAdmTime|ICULOS|SepsisLabel
80|NaN|0.55|1.2|64.5|1|NaN|NaN|-7.5|3|0
NaN|38.5|4000|8.9|64.5|1|NaN|NaN|-7.5|4|1
95|NaN|NaN|NaN|64.5|1|NaN|NaN|-7.5|5|1
"""
READINGS = [
    ("heart_rate", 3, 80),
    ("fio2", 3, 55),
    ("temperature", 4, 38.5),
    ("calcium", 4, 8.9),
    ("heart_rate", 5, 95),
]


def write(folder, content, name="p000001.psv"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def listed(case):
    readings = case.stay.readings
    names = [SIGNALS[code].name for code in readings.signal]
    return list(zip(names, readings.time, readings.value, strict=True))


def test_a_file_becomes_a_case_in_catalogue_units(tmp_path):
    record = read_record(write(tmp_path, CLEAN))
    case = record.case
    assert listed(case) == READINGS
    assert record.dropped == {"calcium": 1, "fio2": 1}
    assert case.stay.covariates == {"age": 64.5, "male": 1, "hours_before_icu": 7.5}
    assert (case.id, case.site, case.start, case.end) == ("p000001", "A", 3, 5)
    assert case.outcome == Outcome("observed", 10, 10)


@pytest.mark.parametrize(
    ("content", "outcome"),
    [
        ("HR|ICULOS|SepsisLabel\n80|2|1\n80|3|1", Outcome("interval", 0, 8)),
        ("HR|ICULOS|SepsisLabel\n80|2|0\n80|3|0", Outcome("right", 3, np.inf)),
        ("HR|ICULOS\n80|2\n80|3", None),
    ],
)
def test_outcomes(tmp_path, content, outcome):
    assert read_case(write(tmp_path, content)).outcome == outcome


def test_a_covariate_that_comes_later_is_not_known_earlier(tmp_path):
    case = read_case(write(tmp_path, "HR|Age|ICULOS\n80|NaN|1\n80|70|2"))
    assert case.stay.covariates == {}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("NaN", ""),
        CLEAN.replace("\n", "|\n"),
        CLEAN.replace("|", ";").replace(".", ","),
        CLEAN.replace("FiO2", "Fi O2").replace("ICULOS", "icu_los"),
        "Export of bed 4\n\n" + CLEAN.upper(),
    ],
)
def test_a_file_as_a_spreadsheet_saves_it_reads_the_same(tmp_path, content):
    assert listed(read_case(write(tmp_path, content))) == READINGS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x00\xff binary", "no ICULOS column"),
        ("HR|ICULOS\n", "no rows"),
        ("Pulse|ICULOS\n80|1", "lacks the columns"),
        ("HR|hr|ICULOS\n80|81|1", "two columns named hr"),
        ("HR|ICULOS\n80|1\nfast|2", "line 3: 'fast' under hr"),
        ("HR|Temp|ICULOS\n80|37|1\n80|3", "line 3 has 2 values under 3 columns"),
        ("HR|ICULOS\n80|2\n80|2", "rise with each row"),
        ("HR|ICULOS\n80|1\n80|1e12", "ICULOS"),
        ("Platelets|ICULOS\n1,200|1", "line 2: '1,200' under platelets could"),
        ("HR|ICULOS|SepsisLabel\n80|1|2", "0 or 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"p000001.psv.*{cause}"):
        read_case(write(tmp_path, content))


def test_an_unknown_column_is_left_out_and_counted(tmp_path):
    record = read_record(write(tmp_path, "Remarks|HR|ICULOS\nchecked|80|1"))
    assert listed(record.case) == [("heart_rate", 1, 80)]
    assert record.dropped == {"unknown column remarks": 1}


def test_folders_and_archives_give_the_same_cohort(tmp_path):
    (tmp_path / "packed").mkdir()
    for site, name in (("B", "second.psv"), ("A", "first.psv")):
        folder = write(tmp_path / "plain" / f"training_set{site}", CLEAN, name).parent
        write(folder, b"\x00", f"._{name}")
        with tarfile.open(tmp_path / "packed" / f"{site}.tar.xz", "w:xz") as archive:
            archive.add(folder, folder.name)
    for source in ("plain", "packed"):
        dropped = Counter()
        cases = read_cohort(tmp_path / source, dropped).cases
        assert [(case.id, case.site) for case in cases] == [("first", "A"), ("second", "B")]
        assert listed(cases[1]) == READINGS
        assert dropped == {"calcium": 2, "fio2": 2}


def test_sources_that_hold_no_cohort(tmp_path):
    with pytest.raises(InputError, match=r"no \.psv files"):
        read_cohort(tmp_path)
    with pytest.raises(InputError, match="damaged"):
        read_cohort(write(tmp_path, "text", "stays.tar.xz"))
    write(tmp_path / "a", CLEAN)
    write(tmp_path / "b", CLEAN)
    with pytest.raises(InputError, match="p000001 twice"):
        read_cohort(tmp_path)


def test_a_cohort_leaves_out_calcium_that_is_ionised_in_either_unit(tmp_path):
    path, dropped = write(tmp_path, "Calcium|ICULOS\n1.2|1\n4.6|2\n5.99|3\n6|4\n9|5"), Counter()

    (case,) = read_cohort(path, dropped).cases

    assert (case.stay.readings.value.tolist(), dropped) == ([6, 9], {"calcium": 3})
    assert read_record(path).case.stay.readings.value.tolist() == [4.6, 5.99, 6, 9]
