"""Starts child processes, starts them again when they die or freeze, and stops them."""

import ctypes
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import psutil
import structlog

from model.errors import InputError

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_STOP_SECONDS = 20
_LONGEST_PAUSE_SECONDS = 4
_STEADY_SECONDS = 30
_FAILED_STARTS = 5

log = structlog.get_logger()


@dataclass(eq=False)
class Child:
    """`options` go to Popen. `orphan_signal` is sent by Linux if the supervisor is killed.

    One that stays stopped for `frozen_seconds`, as by SIGSTOP, is killed and started again.
    """

    name: str
    command: Sequence[str]
    options: dict[str, Any] = field(default_factory=dict)
    stop_signal: int = signal.SIGTERM
    orphan_signal: int = signal.SIGKILL
    before_start: Callable[[], None] | None = None
    hint: str = "see the log above"
    frozen_seconds: float | None = None
    process: subprocess.Popen[bytes] = field(init=False)
    started_at: float = 0.0
    awake_at: float = 0.0
    quick_deaths: int = 0

    def start(self) -> None:
        if self.before_start:
            self.before_start()
        self.started_at = self.awake_at = time.monotonic()
        self.process = subprocess.Popen(
            self.command,
            stdin=subprocess.DEVNULL,
            # Ctrl-C then reaches the supervisor alone, which stops its children in order.
            start_new_session=True,
            preexec_fn=_prctl and (lambda: _prctl(_PR_SET_PDEATHSIG, int(self.orphan_signal))),
            **self.options,
        )

    def stop(self) -> None:
        stop_all([self])


def stop_all(children: Sequence[Child]) -> None:
    for child in children:
        child.process.send_signal(child.stop_signal)
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        try:
            child.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()


class Supervisor:
    """On leaving the context, its children are stopped together."""

    def __init__(self) -> None:
        self.children: list[Child] = []
        self._stopping = threading.Event()
        self._stopped = threading.Event()
        self._restarting = threading.Lock()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="supervisor", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._restarting:
            self._stopping.set()
        stop_all(self.children)
        self._stopped.set()

    def start(self, child: Child) -> None:
        child.start()
        self.children.append(child)

    def dismiss(self, children: Sequence[Child]) -> None:
        with self._restarting:
            self.children = [child for child in self.children if child not in children]
        stop_all(children)

    def wait_until(self, ready: Callable[[], bool], seconds: float = 600) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            for child in self.children:
                if child.quick_deaths >= _FAILED_STARTS:
                    raise InputError(f"The {child.name} process cannot start: {child.hint}.")
            if time.monotonic() > deadline:
                names = ", ".join(child.name for child in self.children)
                raise InputError(f"Not ready after {seconds:g} s of waiting for {names}.")
            time.sleep(0.1)

    def _watch(self) -> None:
        while not self._stopping.wait(0.2):
            for child in list(self.children):
                with self._restarting:
                    if self._stopping.is_set():
                        break
                    if child not in self.children:
                        continue
                    if child.process.poll() is not None:
                        _restart(child)
                    elif _is_frozen(child):
                        log.error("process_frozen", process=child.name)
                        child.process.kill()
        # Linux takes the end of the thread that started a child for the death of its parent.
        self._stopped.wait()


def _is_frozen(child: Child) -> bool:
    if child.frozen_seconds is None:
        return False
    with suppress(psutil.Error):
        if psutil.Process(child.process.pid).status() == psutil.STATUS_STOPPED:
            return time.monotonic() - child.awake_at > child.frozen_seconds
    child.awake_at = time.monotonic()
    return False


def _restart(child: Child) -> None:
    lived = time.monotonic() - child.started_at
    # Pausing spares a process that keeps failing. One that was killed has shown no such fault.
    failures = 0 if child.process.returncode == -signal.SIGKILL else child.quick_deaths
    if lived < min(0.25 * 2 ** min(failures, 8), _LONGEST_PAUSE_SECONDS):
        return
    log.error("process_restarted", process=child.name, exit_code=child.process.returncode)
    child.quick_deaths = 0 if lived > _STEADY_SECONDS else child.quick_deaths + 1
    try:
        child.start()
    except (OSError, InputError):
        log.error("process_cannot_start", process=child.name, exc_info=True)
