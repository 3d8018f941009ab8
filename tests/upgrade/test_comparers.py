"""The upgrade test's comparers pass additions, and notice every other kind of change."""

from enum import StrEnum
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI, Query
from pydantic import create_model

from tests.upgrade.inside import command_schema
from tests.upgrade.rows import lost_rows
from tests.upgrade.schemas import api_breaks, breaks
from tests.upgrade.values import changes, fields

REPLY = {"risk": 0.05, "silent": False, "events": ["opened"], "history": [{"by": "a"}, {"by": "a"}]}
ROWS = {"alerts": [{"id": 1, "basis": {"risk": 0.1}}], "audit_trail": [{"id": 1}], "wards": []}


def test_additions_and_a_small_drift_pass():
    history = [{"by": "b"}, {"by": "a", "note": ""}, {"by": "a"}]
    grown = REPLY | {"risk": 0.0504, "news2": 3, "history": history}
    assert changes(REPLY, grown, within=0.01, growing=["history"]) == []
    assert fields(REPLY) < fields(grown)


@pytest.mark.parametrize(
    "change",
    [
        {"risk": 0.0506},
        {"risk": None},
        {"risk": float("nan")},
        {"risk": "0.05"},
        {"silent": 0},
        {"events": ["opened", "escalated"]},
        {"history": [{"by": "a"}, {"by": "b"}]},
        {"history": [{"by": "a"}, {}]},
    ],
    ids=str,
)
def test_a_changed_value_is_named(change):
    (found,) = changes(REPLY, REPLY | change, within=0.01, growing=["history"])
    assert found.startswith(f"/{next(iter(change))} ")


def test_a_varying_field_must_still_be_there():
    assert changes({"as_of": 1}, {"as_of": 2}, ignored=["as_of"]) == []
    assert changes({"as_of": 1}, {}, ignored=["as_of"]) == ["/as_of is gone"]
    assert fields(REPLY) - fields(REPLY | {"history": []}) == {"/history[]/by: str"}


def test_new_tables_columns_and_audit_entries_pass():
    alerts = [{"id": 1, "basis": {"risk": 0.1, "event": "sepsis"}, "causes": []}]
    grown = {"alerts": alerts, "audit_trail": [{"id": 0}, {"id": 1}], "notes": [{"id": 1}]}
    assert lost_rows(ROWS, ROWS | grown) == []


@pytest.mark.parametrize(
    "tables",
    [
        ROWS | {"alerts": []},
        ROWS | {"alerts": [{"id": 1}]},
        ROWS | {"alerts": [{"id": 1, "basis": {"risk": 0.1001}}]},
        ROWS | {"audit_trail": [{"id": 2}]},
        ROWS | {"wards": [{"ward": "*"}]},
        {"alerts": ROWS["alerts"], "wards": []},
    ],
    ids=["row", "column", "value", "audit entry", "unasked row", "table"],
)
def test_a_loss_in_the_database_is_found(tables):
    assert len(lost_rows(ROWS, tables)) == 1


def api(path="/risk", method="POST", status=200, limit=None, sent=None, reply=None):
    """Each of `sent` and `reply` overrides fields of the usual model, and None removes one."""

    def model(name, overrides):
        usual = {"status": (Literal["open", "closed"], ...), "ward": (str, "ICU"), "n": (int, ...)}
        return create_model(name, **{k: v for k, v in (usual | (overrides or {})).items() if v})

    def route(body: model("Sent", sent), limit: int = limit or Query(10, le=100)): ...

    app, replies = FastAPI(), list[model("Reply", reply)]
    app.add_api_route(path, route, methods=[method], status_code=status, response_model=replies)
    return app.openapi()


def test_a_grown_api_passes():
    more = {"status": (Literal["open", "closed", "treating"], ...), "name": (str | None, None)}
    sent, reply = more | {"n": (float | None, None)}, more | {"news2": (int, ...)}
    assert list(api_breaks(api(), api(limit=Query(10, le=500), sent=sent, reply=reply))) == []


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"path": "/risks"}, "POST /risk is gone"),
        ({"method": "PUT"}, "POST /risk is gone"),
        ({"status": 201}, "reply/200 is gone"),
        ({"limit": Query(10, alias="size")}, "query limit is gone"),
        ({"limit": Query(10, le=50)}, "narrower maximum"),
        ({"limit": Query(20, le=100)}, "another default"),
        ({"sent": {"ward": None}}, "ward is gone"),
        ({"sent": {"event": (str, ...)}}, "event is now required"),
        ({"sent": {"n": (str, ...)}}, "no longer takes integer"),
        ({"sent": {"ward": (Literal["ICU", "HDU"], "ICU")}}, "narrower enum"),
        ({"sent": {"status": (Literal["open"], ...)}}, "lost the values ['closed']"),
        ({"reply": {"ward": None}}, "[]/ward is gone"),
        ({"reply": {"n": (int, 0)}}, "n may now be absent"),
        ({"reply": {"n": (int | None, ...)}}, "may now be null"),
        ({"reply": {"n": (float, ...)}}, "may now be number"),
        ({"reply": {"status": (Literal["open", "ended"], ...)}}, "lost the values ['closed']"),
    ],
)
def test_a_break_in_the_api_is_named(change, found):
    (only,) = api_breaks(api(), api(**change))
    assert only.endswith(found)


def commands(name="train", flag="--out", methods=("fast", "paper"), least=0, extra=None):
    def command(
        out: Annotated[str, typer.Option(flag)] = "",
        method: StrEnum("Method", methods) = "fast",
        seed: Annotated[int, typer.Option(min=least)] = 1,
        event: str | None = extra,
    ): ...

    cli = typer.Typer()
    cli.callback()(lambda: None)
    cli.command(name)(command)
    return command_schema(typer.main.get_command(cli))


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"methods": ("fast", "paper", "best")}, []),
        ({"name": "learn"}, ["/train is gone"]),
        ({"flag": "--output"}, ["/train/--out is gone"]),
        ({"methods": ("fast",)}, ["/train/--method has lost the values ['paper']"]),
        ({"least": 1}, ["/train/--seed has a narrower minimum"]),
        ({"extra": typer.Option(...)}, ["/train/--event is now required"]),
    ],
)
def test_a_break_in_a_command_is_named(change, found):
    assert list(breaks(commands(), commands(**change), sent=True)) == found
