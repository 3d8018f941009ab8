"""The joint longitudinal and time-to-event model. No database, no HTTP, no clock."""
