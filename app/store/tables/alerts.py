"""Alerts, what was done about them, and the wards that are in silent mode."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Identity, Index, Table, Text, text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from app.store.tables.core import Timestamp, metadata, owned_by

alerts = Table(
    "alerts",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    owned_by("stay_id", "stays.id", index=True),
    Column("status", Text, nullable=False),
    Column("verdict", Text),
    Column("opened_at", Timestamp, nullable=False, index=True),
    Column("snoozed_until", Timestamp),
    Column("closed_at", Timestamp),
    Column("closed_reason", Text),
    # True if silent mode withheld the alert's latest call.
    Column("silent", Boolean, nullable=False),
    # The assessment that opened the alert, or last reopened it.
    Column("basis", JSONB, nullable=False),
    # Every cause that it has had, in order.
    Column("causes", ARRAY(Text), nullable=False),
    # Whether its latest call sounds, and since when that has awaited an answer, if it escalates.
    Column("urgent", Boolean, nullable=False, server_default="true"),
    Column("waiting_since", Timestamp),
    Column("escalated_at", Timestamp),
    # Only in alerts from schema 0004. `standing` holds a level for each cause.
    Column("level", Double),
    # The rest of `lifecycle.Episode`.
    Column("standing", JSON, nullable=False),
    Column("model", Text, nullable=False),
    Column("last_alert_at", Timestamp, nullable=False),
    Column("clear_since", Timestamp),
    Column("responded_at", Timestamp),
    # What `scoring.safety_net` last found, as part of a glance. A later score takes its place.
    Column("bedside", JSON),
    Column("bedside_at", Timestamp),
    # However many workers race, a stay has at most one alert that has not closed.
    Index("alerts_active_key", "stay_id", unique=True, postgresql_where=text("closed_at IS NULL")),
)

# `actor` is the name of the key that acted, or null for the service itself.
alert_history = Table(
    "alert_history",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    owned_by("alert_id", "alerts.id", index=True),
    Column("at", Timestamp, nullable=False),
    Column("action", Text, nullable=False),
    Column("actor", Text),
    Column("reason", Text),
)

silent_wards = Table("silent_wards", metadata, Column("ward", Text, primary_key=True))
