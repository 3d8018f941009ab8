"""What the handlers here need of a request."""

from typing import Any


def described_body(*media_types: str) -> dict[str, Any]:
    """For OpenAPI, which cannot see a body that the handler reads for itself."""
    content = {
        name: {"schema": {"type": "object" if name.endswith(("/json", "+json")) else "string"}}
        for name in media_types
    }
    return {"requestBody": {"required": True, "content": content}}
