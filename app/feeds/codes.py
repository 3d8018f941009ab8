"""The LOINC and IEEE 11073 (MDC) codes that are understood without a site file."""

from typing import NamedTuple

from model.readings.measures import MEASURES, Measure


class Code(NamedTuple):
    """`display` is shown to an admin, and never matched on."""

    system: str
    code: str
    display: str = ""


_SYSTEMS = {
    **dict.fromkeys(["ln", "loinc", "http://loinc.org", "https://loinc.org"], "loinc"),
    **dict.fromkeys(["2.16.840.1.113883.6.1", "urn:oid:2.16.840.1.113883.6.1"], "loinc"),
    **dict.fromkeys(["urn:iso:std:iso:11073:10101", "urn:std:iso:11073:10101"], "mdc"),
    **dict.fromkeys(["2.16.840.1.113883.6.24", "urn:oid:2.16.840.1.113883.6.24"], "mdc"),
    **dict.fromkeys(["sct", "snm", "snomed-ct", "snomedct", "http://snomed.info/sct"], "snomed"),
    **dict.fromkeys(["2.16.840.1.113883.6.96", "urn:oid:2.16.840.1.113883.6.96"], "snomed"),
}

LOINC = {
    "heart_rate": "8867-4 76282-3",
    "systolic_bp": "8480-6 76534-7 76215-3",
    "diastolic_bp": "8462-4 76535-4 76213-8",
    "mean_bp": "8478-0 76536-2 76214-6",
    "respiratory_rate": "9279-1",
    "temperature": "8310-5 8331-1 8328-7 8332-9 8333-7 8329-5 8334-5 60834-9",
    "spo2": "59408-5 2708-6",
    "fio2": "3150-0 19994-3 71835-3",
    "urine_output": "9187-6",
    "weight": "29463-7 3141-9",
    "gcs": "9269-2",
    "gcs_eye": "9267-6",
    "gcs_motor": "9268-4",
    "gcs_verbal": "9270-0",
    "bun": "3094-0 6299-2 12962-7 14937-7 59570-2",
    "urea": "22664-7 3091-6",
    "creatinine": "2160-0 38483-4 14682-9 59826-8",
    "ph": "2744-1 33254-4",
    "pao2": "2703-7 19255-9",
    "paco2": "2019-8 32771-8",
    "po2": "11556-8",
    "pco2": "11557-6",
    "wbc": "6690-2 26464-8 804-5",
    "platelets": "777-3 26515-7 778-1",
    "lactate": "32693-4 2518-9 2524-7 2519-7 14118-4 59032-3 30242-2",
    "bilirubin": "1975-2 42719-5 14631-6",
    "bilirubin_direct": "1968-7",
    "glucose": "2345-7 2339-0 41653-7 2340-8 14749-6 15074-8 14743-9",
    "etco2": "19891-1",
    "base_excess": "1925-7 11555-0",
    "bicarbonate": "1963-8 1959-6 1960-4",
    "ast": "1920-8",
    "alkaline_phosphatase": "6768-6",
    "calcium": "17861-6 2000-8",
    "chloride": "2075-0 2069-3",
    "magnesium": "19123-9 2601-3",
    "phosphate": "2777-1 14879-1",
    "potassium": "2823-3 6298-4",
    "troponin_i": "10839-9",
    "hematocrit": "4544-3 20570-8",
    "hemoglobin": "718-7",
    "ptt": "14979-9 3173-2",
    "fibrinogen": "3255-7",
    "oxygen_flow": "3151-8 19941-4",
    "consciousness": "67775-7 80288-4",
}
_SNOMED = {
    "oxygen_flow": "427081008",
    "consciousness": "1104441000000107 6942003",
}
_MDC = {
    "heart_rate": "147842 149514 149522 149530",
    "systolic_bp": "150017 150021 150301 150033 150037",
    "diastolic_bp": "150018 150022 150302 150034 150038",
    "mean_bp": "150019 150023 150303 150035 150039",
    "respiratory_rate": "151562 151578 152490",
    "temperature": "150344 150368 188424 188420 188452 188436",
    "spo2": "150456",
    "fio2": "152196 153144 151920",
    "weight": "188736",
    "gcs": "153728",
    "glucose": "160184",
}

STANDARD = {
    (system, code): MEASURES[name]
    for system, table in (("loinc", LOINC), ("mdc", _MDC), ("snomed", _SNOMED))
    for name, codes in table.items()
    for code in codes.split()
} | {
    ("loinc", "9188-4"): Measure("urine_output", period_hours=1),
    ("loinc", "11558-4"): Measure("ph", any_blood=True),
}

# Sent both by pulse oximeters and by blood gas analysers.
ANY_SATURATION = ("loinc", "2708-6")

# Headings over other results, with no value of their own.
PANELS = {
    *(("loinc", code) for code in ("85354-9", "55284-4", "85353-1", "8716-3")),
    ("mdc", "150020"),
}

# Beside one of these, a generic code such as "heart rate" is not to be believed.
LOOK_ALIKES = {
    ("loinc", "55283-6"): "fetal heart rate",
    ("loinc", "2532-0"): "lactate dehydrogenase",
    ("loinc", "1971-1"): "indirect bilirubin",
    ("loinc", "2021-4"): "venous carbon dioxide tension",
    ("loinc", "9192-6"): "a day's urine total",
    **{
        ("loinc", code): "a urine test"
        for code in ("2161-8", "3095-7", "2756-5", "5821-4", "2350-7")
    },
    **{("mdc", code): "pulmonary artery pressure" for code in ("150045", "150046", "150047")},
    ("mdc", "150084"): "central venous pressure",
    ("mdc", "188796"): "ideal weight",
    ("mdc", "151586"): "a ventilator's rate",
}


def system_name(system: str) -> str:
    plain = system.strip().lower().rstrip("/")
    return _SYSTEMS.get(plain, plain)


def standard_key(code: Code) -> tuple[str, str]:
    """A code without a system is tried as LOINC, whose form makes a chance match unlikely."""
    return system_name(code.system) or "loinc", code.code
