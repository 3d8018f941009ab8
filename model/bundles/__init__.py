"""The bundle, its format, and the shipped files."""
