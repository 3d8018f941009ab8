"""JSON replies that skip FastAPI's validation of output, which costs more than the query."""

from collections.abc import Mapping

import orjson
from fastapi import Response


def reply(
    document: object,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    media_type: str = "application/json",
) -> Response:
    """A NaN or an infinity is written as null."""
    return Response(orjson.dumps(document, option=orjson.OPT_UTC_Z), status, headers, media_type)
