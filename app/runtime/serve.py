"""The whole service as one supervised family of processes."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from redis import RedisError

from app.access.sign_on.options import check_sign_on
from app.feeds.site_file import load_site
from app.observability.logs import configure_logging
from app.runtime.embedded import servers
from app.runtime.listening import answers, bind, local_url
from app.runtime.reinforcements import Reinforcements
from app.runtime.supervisor import Child, Supervisor
from app.services import Services
from app.settings import Settings
from app.store.database import connect, reachable
from app.store.heartbeat import forget, is_alive
from app.store.models import ensure_active
from app.store.schema import upgrade
from model.errors import InputError

_PATIENCE_SECONDS = 10
_ADJUST_SECONDS = 0.5
# The matrices are tiny, and the cores are better spent on more processes.
_SINGLE_THREADED = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Stack:
    url: str
    settings: Settings
    stopping: threading.Event
    reinforcements: Reinforcements

    def wait(self) -> None:
        """Block until SIGTERM or SIGINT."""
        with suppress(SystemExit), Services(self.settings) as services:
            # In short sleeps, as only the main thread runs a signal's handler, and when it wakes.
            while not self.stopping.is_set():
                time.sleep(_ADJUST_SECONDS)
                self.reinforcements.adjust(services.queue)


def migrate(services: Services, wait_for_model: Callable[[], object] = lambda: None) -> str:
    """Bring the schema up to date and see that a model is active. Returns that model's id."""
    # Not the service's own engine, whose deadline a migration of a large table would miss.
    engine = connect(services.settings.required("database_url"))
    try:
        reachable(engine, _PATIENCE_SECONDS)
        upgrade(engine)
        wait_for_model()  # A new model is tried on a stay, which would compile it a second time.
        with engine.begin() as connection:
            return ensure_active(connection, services.settings.model)
    finally:
        engine.dispose()


@contextmanager
def serving(
    settings: Settings,
    data_dir: Path | None,
    host: str = "127.0.0.1",
    port: int = 8000,
    *,
    workers: int = 1,
    most_workers: int = 1,
    api_processes: int = 1,
    prepare: Callable[[Services], None] | None = None,
    wait_for_model: Callable[[], object] = lambda: None,
) -> Iterator[Stack]:
    """Enter once the service is ready. `prepare` runs after migration, before anything scores."""
    load_site(settings)
    check_sign_on(settings)
    configure_logging(settings.log_level)
    with (
        _exit_on_signals() as stopping,
        bind(host, port) as listener,
        servers(settings, data_dir) as settings,
        Supervisor() as supervisor,
    ):
        url = local_url(listener)
        with Services(settings) as services:
            _require_redis(services)
            # Or a restart would be ready on the last worker's word, while its own still compiles.
            forget(services.redis, "worker")
            migrate(services, wait_for_model)
            if prepare:
                prepare(services)
            for name in ["scheduler", *["worker"] * workers, *["api"] * api_processes]:
                supervisor.start(part(name, settings, listener))
            # The worker first, so that the API does not log a refusal for every probe.
            supervisor.wait_until(
                lambda: stopping.is_set() or (_scores(services) and is_ready(url))
            )
        further = Reinforcements(
            supervisor, lambda: part("worker", settings), most_workers - workers
        )
        yield Stack(url, settings, stopping, further)


def part(name: str, settings: Settings, listener: socket.socket | None = None) -> Child:
    """`wardwatch api`, `worker` or `scheduler` as a child process."""
    # -P keeps a folder named `app` or `model` in the working directory from being imported.
    command = [sys.executable, "-P", "-m", "app", name]
    options: dict[str, object] = {"env": _SINGLE_THREADED | os.environ | settings.as_environment()}
    if name == "api" and listener:
        command += ["--fd", str(listener.fileno())]
        options["pass_fds"] = [listener.fileno()]
    return Child(name, command, options, frozen_seconds=settings.stall_seconds)


def is_ready(url: str) -> bool:
    return answers(url, "/readyz", seconds=10)


def _require_redis(services: Services) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            services.redis.ping()
            return
        except RedisError as error:
            if time.monotonic() > deadline:
                raise InputError(f"Cannot reach Redis: {error}") from None
        time.sleep(0.5)


def _scores(services: Services) -> bool:
    with suppress(RedisError):
        return is_alive(services.redis, "worker")
    return False


@contextmanager
def _exit_on_signals() -> Iterator[threading.Event]:
    """The first SIGTERM or SIGINT unwinds the stack. Later ones must not cut that short."""
    stopping = threading.Event()

    def stop(*_: object) -> None:
        if not stopping.is_set():
            stopping.set()
            raise SystemExit(0)

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGINT) if on_main_thread else ()
    previous = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
