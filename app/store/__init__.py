"""Postgres: the tables, and the queries that several parts share."""
