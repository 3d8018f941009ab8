"""The HTTP API under /v1, and the application that mounts every route."""
