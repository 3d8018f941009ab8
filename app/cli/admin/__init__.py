"""An administrator's work on the stored data: backup, erasure and pruning."""
