"""Measuring a bundle on a cohort."""
