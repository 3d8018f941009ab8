"""Alerts: one per deterioration, and what people do about them."""
