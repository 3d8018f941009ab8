"""The processes of a running service, and what supervises them."""
