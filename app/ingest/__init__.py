"""Every input format becomes the records of `records`, which `pipeline.ingest` stores."""
