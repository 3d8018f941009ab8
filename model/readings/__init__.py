"""The catalogue of signals, their units, and a stay's data."""
