"""The Gaussian-process model of a stay's signals."""
