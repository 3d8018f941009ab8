"""Request parameters that the API and the pages have in common."""

from typing import Annotated

from fastapi import Path, Query

# Postgres cannot hold a NUL in text, nor compare text with one.
STORABLE = r"^[^\x00]*$"

RowId = Annotated[int, Path(ge=0, lt=2**53)]
Hours = Annotated[int, Query(ge=1, le=7 * 24, description="How far back to look.")]
Filter = Annotated[str | None, Query(max_length=256, pattern=STORABLE)]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$")]
Limit = Annotated[int, Query(ge=1, le=1000)]
