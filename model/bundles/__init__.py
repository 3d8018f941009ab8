"""The bundle, its format, and the shipped files."""

DEFAULT_MODEL = "deterioration"
