"""Signed notifications, sent at least once from an outbox in Postgres."""
