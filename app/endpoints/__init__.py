"""All that listens: HTTP routes, pages and MLLP."""
