"""Keeps each stay's assessment up to date. Postgres records the work owed; Celery carries it."""
