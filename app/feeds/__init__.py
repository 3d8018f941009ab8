"""Each input format becomes the records that `app.ingest` stores."""
