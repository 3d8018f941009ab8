"""What handlers ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Request

from app.services import Services


async def _services(request: Request) -> Services:
    return request.app.state.services


Backend = Annotated[Services, Depends(_services)]
