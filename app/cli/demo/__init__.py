"""A simulated ward to try the service on. None of its patients is real."""
