"""`wardwatch serve`, run as a user runs it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import httpx
import psutil

from app.runtime.listening import bind
from app.runtime.serve import is_ready
from tests.support.stack import ADMIN_KEY
from tests.support.waiting import eventually

WARDWATCH = [sys.executable, "-P", "-m", "app"]


def environment(source=None, **settings):
    """`source` is a folder with another version's code, to run in place of the installed one."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("WARDWATCH_")}
    if source:
        inherited["PYTHONPATH"] = str(source)
    chosen = {"admin_key": ADMIN_KEY} | settings
    return inherited | {f"WARDWATCH_{k.upper()}": str(v) for k, v in chosen.items()}


def wardwatch(*arguments, **settings):
    command = [*WARDWATCH, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True)


def free_port():
    with bind("127.0.0.1", 0) as probe:
        return probe.getsockname()[1]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Serve:
    def __init__(self, data_dir, log_path, *arguments, **settings):
        self.data_dir, self.log_path = data_dir, log_path
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        options = ["--port", self.port, "--data-dir", data_dir, "--workers", 1, *arguments]
        self._command = [*WARDWATCH, "serve", *map(str, options)]
        self._environment = environment(**settings)
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.wait(60)

    def start(self):
        self.launch()
        self.wait_until_ready()

    def launch(self):
        with self.log_path.open("ab") as log:
            options = {"env": self._environment, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(self._command, **options)

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log_path.read_text()
            return is_ready(self.url)

        eventually(ready, seconds=240, every=0.2)

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def part(self, name):
        """The child that is `api`, `worker`, `scheduler`, `postgres` or `valkey-server`, if any."""
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if not is_gone(child) and name in (child.name(), *child.cmdline()[4:5]):
                    return child
        return None


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(signal.SIGKILL)
    eventually(lambda: all(map(is_gone, processes)))
