"""The API process."""

import resource
import socket
import threading
from contextlib import suppress

import uvicorn

from app.endpoints.application import create_app
from app.runtime.process import begin, settle_heap
from app.runtime.scheduler import Duty, Rank
from app.scoring.turns import share_one_heap
from app.services import Services
from app.settings import Settings

# Longer than a monitor's minute between posts, and than most proxies keep an idle connection.
_KEEP_ALIVE_SECONDS = 75
_SOCKETS = 65_536


def run_api(settings: Settings, listener: socket.socket) -> None:
    share_one_heap()
    begin(settings)
    _allow_many_sockets()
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


def _allow_many_sockets() -> None:
    """The usual limit is 1,024, which waiting readers would use up, leaving none for the feeds."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _SOCKETS if most == resource.RLIM_INFINITY else min(most, _SOCKETS)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, wanted), most))
