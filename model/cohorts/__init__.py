"""Stays with outcomes, for training and evaluation."""
