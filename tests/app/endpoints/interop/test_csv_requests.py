"""CSV through the API, where a doubtful row is refused and the rest are kept."""

import json

from app.feeds.csv import MAX_ROWS
from tests.support.charting import reading
from tests.support.feeds import AT


def send(feed, table, **query):
    headers = {"Content-Type": "text/csv"}
    return feed.client.post("/v1/observations", content=table, params=query, headers=headers)


def test_a_wide_table_with_facts_in_the_sites_zone(feed_with, patient_id):
    feed = feed_with('timezone = "Europe/Berlin"')
    table = "Export\nPatient;Time;Temp (°F);Lactate;Age;Nurse\n"
    table += f"{patient_id};1 Mar 2024 11:15;104;<0,2;64;Jo"
    reply = send(feed, table.encode("cp1252")).json()
    assert reply == {"accepted": 2, "duplicates": 0, "rejected": [], "ignored_columns": ["Nurse"]}
    held = [(o["value"], o["time"], o["flags"]) for o in feed.stored(patient_id)]
    assert held == [(0.2, AT, ["below"]), (40, AT, [])]
    assert feed.stays(patient_id)[0].age == 64


def test_an_ambiguous_row_is_refused_until_an_option_settles_it(feed, patient_id):
    table = f"patient_id,time,hr\n{patient_id},{AT},80\n{patient_id},01/03/2024 10:15Z,81"
    [rejected] = send(feed, table).json()["rejected"]
    assert rejected["index"] == 1
    assert "dmy, mdy or ymd (line 3)" in rejected["reason"]
    assert send(feed, table, date_order="dmy").json()["accepted"] == 1
    assert [(o["value"], o["time"]) for o in feed.stored(patient_id)] == [(80, AT), (81, AT)]


def test_too_many_rows_store_nothing(feed, patient_id):
    response = send(feed, "patient_id,time,hr\n" + f"{patient_id},{AT},80\n" * (MAX_ROWS + 1))
    assert (response.status_code, feed.stored(patient_id)) == (413, [])
    assert "100,000 rows" in response.json()["detail"]


def test_json_with_a_byte_order_mark(feed, patient_id):
    body = json.dumps({"observations": [reading(patient_id)]}).encode("utf-8-sig")
    assert feed.client.post("/v1/observations", content=body).json()["accepted"] == 1
