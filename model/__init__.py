"""The joint longitudinal and time-to-event model. No database, no HTTP, no clock.

Wardwatch's interface is its commands, routes and bundle format. No Python name is public.
"""

__all__: list[str] = []
