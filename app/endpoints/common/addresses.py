"""This service's own address."""

from fastapi import Request


def base_url(request: Request) -> str:
    """Where users reach this service, which behind a proxy only the setting can say."""
    return (request.app.state.services.settings.public_url or str(request.base_url)).rstrip("/")
