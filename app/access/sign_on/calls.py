"""Requests to an issuer. They are short, follow no redirect, and hold no thread."""

import asyncio
from functools import cached_property
from typing import Any

import httpx

TIMEOUT_SECONDS = 4.0
_NEVER_BY_PROXY = ("all://localhost", "all://127.0.0.1", "all://[::1]")


class IssuerAway(Exception):
    """It gave no usable answer. The message holds nothing secret, and may be logged."""


class Calls:
    @cached_property
    def _client(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(
            headers={"Accept": "application/json"}, mounts=dict.fromkeys(_NEVER_BY_PROXY)
        )

    async def ask(self, method: str, url: str, **options: Any) -> tuple[int, dict[str, Any]]:
        """The status, and the JSON object if there is one."""
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                response = await self._client.request(method, url, **options)
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise IssuerAway(f"{url} cannot be reached ({type(error).__name__})") from None
        if response.status_code >= 500 or response.status_code in (408, 429):
            raise IssuerAway(f"{url} answers {response.status_code}")
        try:
            document = response.json()
        except ValueError:
            document = None
        return response.status_code, document if isinstance(document, dict) else {}

    async def document(self, url: str) -> dict[str, Any]:
        status, document = await self.ask("GET", url)
        if status != 200 or not document:
            raise IssuerAway(f"{url} answers {status}, and not with the JSON expected")
        return document

    async def close(self) -> None:
        if "_client" in vars(self):
            await self._client.aclose()
