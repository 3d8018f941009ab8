"""What a result's code, value, unit and time are taken to mean."""

import pytest

from app.feeds.codes import LOOK_ALIKES, PANELS, STANDARD
from tests.support.feeds import (
    AT,
    LATER,
    bundle,
    component,
    concept,
    diagnostics,
    observation,
    obx,
    oru,
    segment,
)

SITE = """
timezone = "America/New_York"
units = {"tsd/ul" = "10*3/uL"}
senders.MONITORS.timezone = "Asia/Kolkata"
codes = [
    {system = "urn:example:flowsheet", code = 5, signal = "heart_rate"},
    {code = "CREA", signal = "creatinine", unit = "umol/L"},
    {code = "UO", signal = "urine_output", period_hours = 2},
    {code = "9187-6", sender = "TOTALS", signal = "ignore"},
    {system = "LN", code = "11556-8", signal = "pao2"},
]
"""


def only(feed, patient_id, field):
    [held] = feed.stored(patient_id)
    return held[field]


def test_every_loinc_code_has_its_check_digit():
    for code in (code for system, code in (*STANDARD, *PANELS, *LOOK_ALIKES) if system == "loinc"):
        digits = [int(digit) for digit in reversed(code.replace("-", ""))]
        doubled = [sum(divmod(2 * digit, 10)) for digit in digits[1::2]]
        assert sum(digits[::2] + doubled) % 10 == 0, code


def test_a_result_is_placed_at_its_draw_and_known_from_its_report(feed, patient_id):
    feed.fhir(observation(patient_id, issued=LATER))
    feed.hl7(
        oru(patient_id, obx(value=81, time=""), order={"f7": "202403011015", "f22": "202403011115"})
    )
    assert [(o["time"], o["available_at"]) for o in feed.stored(patient_id)] == [(AT, LATER)] * 2


def test_a_result_reported_just_before_its_chart_time_is_kept(feed, patient_id):
    assert feed.fhir(observation(patient_id, issued="2024-03-01T10:05:00Z")).status_code == 201


@pytest.mark.parametrize(
    ("time", "header", "expected"),
    [
        ("202403011015+0100", {"sent": "202403011200-0300"}, "2024-03-01T09:15:00Z"),
        ("202403011015", {"sent": "202403011200-0300"}, "2024-03-01T13:15:00Z"),
        ("202403011015", {"sent": "202403011200"}, "2024-03-01T15:15:00Z"),
        ("202407011015", {"sent": "202407011200"}, "2024-07-01T14:15:00Z"),
        ("202403011015", {"sent": "202403011200", "f3": "MONITORS"}, "2024-03-01T04:45:00Z"),
    ],
)
def test_v2_zone_is_the_fields_then_the_headers_then_the_senders(
    feed_with, patient_id, time, header, expected
):
    feed_with(SITE).hl7(oru(patient_id, obx(time=time), **header))
    assert only(feed_with(SITE), patient_id, "time") == expected


@pytest.mark.parametrize(
    ("issued", "expected"), [("05:40", "2023-11-05T05:30:00Z"), ("06:40", "2023-11-05T06:30:00Z")]
)
def test_repeated_hour_is_the_latest_before_the_report(feed_with, patient_id, issued, expected):
    times = {"effectiveDateTime": "2023-11-05T01:30:00", "issued": f"2023-11-05T{issued}:00Z"}
    feed_with(SITE).fhir(observation(patient_id, **times))
    assert only(feed_with(SITE), patient_id, "time") == expected
    assert only(feed_with(SITE), patient_id, "flags") == ["time_ambiguous"]


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("202403100230", "does not exist"),
        ("20240301", "date without a time"),
        ("", "OBX-14: missing"),
        ("29240301101500", "future"),
        ("20240231101500", "not a time"),
    ],
)
def test_v2_times_that_are_refused(feed_with, patient_id, time, cause):
    ack = feed_with(SITE).hl7(oru(patient_id, obx(time=time), sent="202403111200"))
    assert (ack.code, feed_with(SITE).stored(patient_id)) == ("AE", [])
    assert cause in ack.errors


@pytest.mark.parametrize(
    "effective",
    [
        {"effectiveInstant": "2024-03-01T11:15:00.000+01:00"},
        {"effectivePeriod": {"start": AT}},
        {"effectivePeriod": {"end": AT}},
        {"effectivePeriod": {"start": AT, "end": LATER}},
    ],
)
def test_fhir_forms_of_time(feed, patient_id, effective):
    feed.fhir(observation(patient_id, effectiveDateTime=None, **effective))
    assert only(feed, patient_id, "time") == AT


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ({"effectiveDateTime": None, "issued": AT}, "effectiveDateTime: missing"),
        ({"effectiveDateTime": "2024-03-01T10:15:00"}, "no time zone"),
        ({"effectiveDateTime": "2024-03"}, "not a time"),
        ({"valueQuantity": None, "valueRange": {"low": {"value": 60}}}, "not a single number"),
        ({"valueQuantity": None, "valueBoolean": True}, "not a single number"),
        ({"valueQuantity": {"value": True}}, "not a single number"),
        ({"valueQuantity": {"value": float("nan")}}, "not a number"),
        ({"valueQuantity": {"value": 80, "unit": "kg"}}, "'kg' is not a known unit"),
        ({"code": concept("8867-4", "9279-1")}, "disagree"),
        ({"code": {}}, "no coding"),
        ({"code": concept("85353-1"), "valueQuantity": None, "valueString": "120/80"}, "panel"),
        ({"status": "draft"}, "status"),
        ({"modifierExtension": [{"url": "urn:example:negated"}]}, "modifierExtension"),
    ],
)
def test_fhir_refusals_name_their_cause(feed, patient_id, elements, cause):
    response = feed.fhir(observation(patient_id, **elements), "/fhir/Observation")
    assert (response.status_code, feed.stored(patient_id)) == (422, [])
    assert cause in diagnostics(response)


@pytest.mark.parametrize(
    ("kind", "sent", "value", "flags"),
    [
        ("SN", "^2.5", 2.5, []),
        ("SN", "=^2.5", 2.5, []),
        ("SN", ">^20", 20, ["above"]),
        ("SN", "<=^0.2", 0.2, ["below"]),
        ("ST", "<0.2", 0.2, ["below"]),
        ("NM", " 002.50 ", 2.5, []),
        ("", "+2,5", 2.5, []),
    ],
)
def test_v2_forms_of_number(feed, patient_id, kind, sent, value, flags):
    feed.hl7(oru(patient_id, obx("2524-7^^LN", sent, "mmol/L", f2=kind)))
    assert (only(feed, patient_id, "value"), only(feed, patient_id, "flags")) == (value, flags)


@pytest.mark.parametrize("sent", ["<>^2", "^1^-^3", "^1^:^8", "^2^+", "2~3", "1-3", "high", "2^5"])
def test_v2_value_that_is_not_one_number_costs_only_itself(feed, patient_id, sent):
    ack = feed.hl7(oru(patient_id, obx("2524-7^^LN", sent, "mmol/L", f2="SN"), obx()))
    assert (ack.code, ack.message["ERR.2.1.2"]) == ("AE", "1")
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_an_absent_value_is_never_zero(feed, patient_id):
    absent = [obx("9187-6^^LN", sent, "mL") for sent in ("", '""', " ")]
    assert feed.hl7(oru(patient_id, *absent)).code == "AA"
    unvalued = observation(patient_id, "9187-6", valueQuantity={"unit": "mL"})
    assert feed.fhir(unvalued).status_code == 200
    assert feed.stored(patient_id) == []


def test_fhir_bound_sent_as_a_string_with_only_a_display_unit(feed, patient_id):
    quantity = {"value": "020", "comparator": ">", "unit": "mmol/l"}
    feed.fhir(observation(patient_id, "2524-7", valueQuantity=quantity))
    assert (only(feed, patient_id, "value"), only(feed, patient_id, "flags")) == (20, ["above"])


def test_monitor_placeholders_and_a_repeated_cuff_pressure(feed, patient_id):
    cuff = obx("150301^^MDC", 118, "266016^MDC_DIM_MMHG^MDC", "R")
    idle = [obx("147842^^MDC", value, status="R") for value in (-999, -99.9)]
    idle += [obx("147842^^MDC", 60, status="R", f8=flag) for flag in ("INV", "H~DEMO", "TEST")]
    for number in range(2):
        assert feed.hl7(oru(patient_id, cuff, *idle, order={"f3": number})).code == "AA"
    assert feed.values(patient_id) == [("systolic_bp", 118)]
    assert "PID-3: empty" in feed.hl7(oru("", segment("PV1", f3="ICU^^4"), cuff)).errors


def test_components_are_read_by_their_codes(feed, patient_id):
    pressures = [component("8462-4", 70, "mmHg"), component("8480-6", 16, "kPa")]
    oxygen = [
        component("3151-8", 6, "L/min"),
        component("3150-0", 0.4),
        component("59408-5", 94, "%"),
    ]
    panels = [
        observation(patient_id, "55284-4", None, component=pressures),
        observation(patient_id, "59408-5", 94, "%", component=oxygen),
    ]
    feed.fhir(bundle("batch", *panels))
    expected = {"diastolic_bp": 70, "fio2": 40, "oxygen_flow": 6, "spo2": 94}
    expected["systolic_bp"] = 120.01
    assert feed.values(patient_id) == list(expected.items())


def test_the_useful_code_need_not_be_first(feed, patient_id):
    codings = (
        concept("5", system="urn:example:other")["coding"] + concept("8716-3", "8867-4")["coding"]
    )
    assert feed.fhir(observation(patient_id, code={"coding": codings})).json()["id"]
    feed.hl7(oru(patient_id, obx("RR^Breathing^L^9279-1^^LN", 18)))
    assert feed.values(patient_id) == [("heart_rate", 80), ("respiratory_rate", 18)]


@pytest.mark.parametrize(
    "code", ["X1^Heart rate^LN", "8867-4^^99LOCAL", "55283-6^^LN^8867-4^^LN", "9192-6^^LN"]
)
def test_display_text_and_look_alikes_are_not_believed(feed, patient_id, code):
    assert feed.hl7(oru(patient_id, obx(code))).code == "AA"
    assert feed.stored(patient_id) == []


def test_the_site_file_maps_codes_and_units(feed_with, patient_id):
    feed = feed_with(SITE)
    feed.fhir(observation(patient_id, code=concept("5", system="urn:example:flowsheet")))
    results = [obx("CREA", 177, ""), obx("UO^^L", 40, "mL/h"), obx("6690-2^^LN", 9, "tsd/ul")]
    feed.hl7(oru(patient_id, *results, obx("11556-8^^LN", 10, "kPa"), obx("5^^OTHER", 99)))
    assert feed.hl7(oru(patient_id, obx("9187-6^^LN", 900, "mL"), f3="TOTALS")).code == "AA"
    expected = {"creatinine": 2, "heart_rate": 80, "pao2": 75.01, "urine_output": 80, "wbc": 9}
    assert feed.values(patient_id) == list(expected.items())


@pytest.mark.parametrize(
    ("code", "value", "unit", "expected"),
    [
        ("8310-5", 98.6, "", ("temperature", 37)),
        ("8310-5", 37, "", ("temperature", 37)),
        ("8310-5", 98.6, "Cel", "plausible range"),
        ("8310-5", 37, "[degF]", "plausible range"),
        ("2160-0", 1.2, "", "unit: missing"),
        ("8480-6", 16, "", "could be mm[Hg] or kPa"),
        ("8480-6", 120, "LOCAL^mmHg", ("systolic_bp", 120)),
        ("6690-2", 9, "10^9/L", ("wbc", 9)),
        ("6690-2", 9, "10\\S\\9/L", ("wbc", 9)),
        ("3150-0", 0.5, "%", ("fio2", 50)),
        ("3150-0", 4, "", "plausible range"),
        ("3094-0", 42.9, "mg/dL", ("bun", 42.9)),
        ("3091-6", 42.9, "mg/dL", ("bun", 20.01)),
        ("22664-7", 10, "mmol/L", ("bun", 28.01)),
        ("9187-6", 50, "mL/h", "needs the period"),
        ("9188-4", 50, "mL/h", ("urine_output", 50)),
        ("9187-6", -200, "mL", "plausible range"),
        ("9269-2", "10T", "", "not a number"),
        ("11558-4", 7.3, "[pH]", "nothing says that this blood gas is arterial"),
    ],
)
def test_units_follow_from_code_and_label(feed, patient_id, code, value, unit, expected):
    ack = feed.hl7(oru(patient_id, obx(f"{code}^^LN", value, unit)))
    if isinstance(expected, str):
        assert expected in ack.errors
    assert feed.values(patient_id) == ([] if isinstance(expected, str) else [expected])


def test_urine_is_placed_at_the_end_of_its_collection(feed, patient_id):
    def collected(start, value, unit):
        period = {"effectiveDateTime": None, "effectivePeriod": {"start": start, "end": LATER}}
        return feed.fhir(observation(patient_id, "9187-6", value, unit, **period))

    collected("2024-03-01T09:15:00Z", 30, "mL/h")
    assert "day's urine total" in diagnostics(collected("2024-02-29T11:15:00Z", 1500, "mL"))
    period = {"f7": "202403010815", "f8": "202403011115"}
    feed.hl7(oru(patient_id, obx("9187-6^^LN", 30, "mL/h", time=""), order=period))
    assert [(o["value"], o["time"]) for o in feed.stored(patient_id)] == [(60, LATER), (90, LATER)]


def test_coma_score_is_the_sum_of_three_parts_from_one_time(feed, patient_id):
    def parts(verbal, **elements):
        scores = {"9267-6": 3, "9268-4": 5, "9270-0": verbal}
        return [observation(patient_id, code, v, None, **elements) for code, v in scores.items()]

    assert "1 stored" in diagnostics(feed.fhir(bundle("collection", *parts(2))))
    untestable = feed.fhir(bundle("collection", *parts("T", effectiveDateTime=LATER)))
    assert "needs its verbal score" in diagnostics(untestable)
    assert (feed.values(patient_id), only(feed, patient_id, "flags")) == (
        [("gcs", 10)],
        ["derived"],
    )


def test_coma_score_from_coded_answers(feed, patient_id):
    answers = {"9267-6": "LA6554-5", "9270-0": "LA6561-0", "9268-4": "LA6565-1"}
    parts = [component(c) | {"valueCodeableConcept": concept(a)} for c, a in answers.items()]
    feed.fhir(observation(patient_id, "9269-2", None, component=parts))
    assert feed.values(patient_id) == [("gcs", 2 + 5 + 4)]


@pytest.mark.parametrize(
    ("code", "specimen", "snomed", "expected"),
    [
        ("11556-8", "BLDA", "122552005", [("pao2", 90)]),
        ("11556-8", "BLD", "119297000", []),
        ("11556-8", "BLDV", "122555007", []),
        ("2703-7", "BLD", "119297000", [("pao2", 90)]),
        ("2703-7", "BLDV", "122555007", []),
    ],
)
def test_a_gas_counts_only_if_arterial(feed, patient_id, code, specimen, snomed, expected):
    feed.hl7(oru(f"{patient_id}-v2", obx(f"{code}^^LN", 90, "mmHg"), segment("SPM", f4=specimen)))
    kind = concept(snomed, system="http://snomed.info/sct")
    contained = [{"resourceType": "Specimen", "id": "s", "type": kind}]
    feed.fhir(
        observation(patient_id, code, 90, "mmHg", contained=contained, specimen={"reference": "#s"})
    )
    assert feed.values(patient_id) == feed.values(f"{patient_id}-v2") == expected


def test_saturation_from_a_blood_gas_is_not_the_oximeters(feed, patient_id):
    feed.hl7(oru(patient_id, obx("2708-6^^LN", 91, "%"), order={"f15": "BLDA"}))
    assert feed.values(patient_id) == [("sao2", 91)]
