"""Logs and metrics. Neither holds patient data or keys."""
