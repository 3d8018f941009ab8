"""Streams recorded stays into a running service, as a client of its API."""
