"""The API process."""

import socket
import threading

import uvicorn

from app.endpoints.application import create_app
from app.runtime.process import begin, settle_heap
from app.runtime.scheduler import Duty, Rank
from app.services import Services
from app.settings import Settings

# Longer than a monitor's minute between posts, and than most proxies keep an idle connection.
_KEEP_ALIVE_SECONDS = 75


def run_api(settings: Settings, listener: socket.socket) -> None:
    begin(settings)
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        # Event streams and long waits never end by themselves.
        timeout_graceful_shutdown=3,
    )
    config.load()
    settle_heap()
    if settings.api_stands_in:
        # With connections of their own, which a rush of requests cannot use up.
        Duty(Rank.API).start(Services(settings), threading.Event())
    uvicorn.Server(config).run(sockets=[listener])
