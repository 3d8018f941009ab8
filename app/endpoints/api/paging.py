"""Cursors: the sort key of a page's last row, as text that is safe in a URL."""

import base64
from typing import Any, TypeVar

import orjson
from pydantic import TypeAdapter

from model.errors import InputError

Key = TypeVar("Key")


def to_cursor(*key: Any) -> str:
    return base64.urlsafe_b64encode(orjson.dumps(key)).decode().rstrip("=")


def from_cursor(cursor: str, shape: TypeAdapter[Key]) -> Key:
    try:
        return shape.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise InputError("cursor: not the `next` of an earlier page") from None
