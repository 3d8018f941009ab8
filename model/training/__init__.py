"""Learning the global parameters. Needs the `train` extra."""
