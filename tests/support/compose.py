"""Runs docker-compose.yml's own commands and environments as plain processes, with no engine.

Only addresses are changed: each host becomes loopback, and each port a free one.
"""

import os
import pwd
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.support.waiting import eventually

ROOT = Path(__file__).resolve().parents[2]
_VARIABLE = re.compile(r"\$\{(\w+):([-?])([^}]*)\}")
_PORTS = ("5432", "6379", "8000", "2575")


def load(variables):
    """The file after interpolation. KeyError names a required variable that is unset."""

    def fill(match):
        name, kind, default = match.groups()
        return variables[name] if kind == "?" else variables.get(name, default)

    return yaml.safe_load(_VARIABLE.sub(fill, (ROOT / "docker-compose.yml").read_text()))


def search_path():
    """This environment's programs, then the system's Postgres, which Debian keeps off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    return os.pathsep.join(map(str, [Path(sys.executable).parent, *debian, os.environ["PATH"]]))


def has_system_servers():
    return all(shutil.which(name, path=search_path()) for name in ("initdb", "redis-server"))


class Composition(ExitStack):
    def __init__(self, variables, folder):
        super().__init__()
        self.services = load(variables)["services"]
        self.folder = folder
        self.processes = {}
        with ExitStack() as held:
            sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in _PORTS]
            self.ports = {p: s.getsockname()[1] for p, s in zip(_PORTS, sockets, strict=True)}

    def up(self, *names):
        """Start these services after those they depend on, and wait until all are healthy."""
        names = [name for name in names if name not in self.processes]
        for name in names:
            self.up(*self.services[name].get("depends_on", ()))
            self._start(name)
        for name in names:
            eventually(lambda name=name: self._has_come_up(name), seconds=240, every=1)

    def stop(self, name):
        """Returns the exit status of each replica."""
        for process in self.processes[name]:
            process.terminate()
        return [process.wait(120) for process in self.processes[name]]

    def is_healthy(self, name):
        kind, *check = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        port = ["-p", "6379"] if name == "redis" else []
        return self.run(name, check[0], *port, *check[1:]).returncode == 0

    def run(self, name, *command, environment=None, **options):
        """As `docker compose exec`."""
        env = self.environment(name) | (environment or {})
        command = list(map(self._localise, command))
        return subprocess.run(command, env=env, cwd=self.folder, capture_output=True, **options)

    def environment(self, name):
        given = {k: self._localise(v) for k, v in self.services[name]["environment"].items()}
        server = {"PGPORT": str(self.ports["5432"]), "PGHOST": str(self.folder / "postgres")}
        return {"PATH": search_path()} | given | (server if name == "postgres" else {})

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _localise(self, text):
        text = re.sub(r"(?<=@)(postgres|redis)(?=:)|^0\.0\.0\.0$", "127.0.0.1", str(text))
        return re.sub(rf"\b({'|'.join(_PORTS)})\b", lambda port: str(self.ports[port[0]]), text)

    def _start(self, name):
        service, options = self.services[name], {}
        command = service["command"]
        if name == "postgres":
            command, options = self._as_the_postgres_image_does(command)
        elif name == "redis":
            command = [*command, "--bind", "127.0.0.1", "--port", "6379"]
        else:
            entrypoint = re.search(r"^ENTRYPOINT (.*)", (ROOT / "Dockerfile").read_text(), re.M)
            command = [*yaml.safe_load(entrypoint[1]), *command]
        log = self.enter_context((self.folder / f"{name}.log").open("wb"))
        options |= {"env": self.environment(name), "cwd": self.folder, "stdout": log, "stderr": log}
        self.processes[name] = [
            subprocess.Popen(list(map(self._localise, command)), **options)
            for _ in range(service.get("deploy", {}).get("replicas", 1))
        ]
        self.callback(self.stop, name)

    def _as_the_postgres_image_does(self, command):
        """Make the user and database that the environment names, with a password over TCP."""
        data, given = self.folder / "postgres", self.environment("postgres")
        password = self.folder / "password"
        password.write_text(given["POSTGRES_PASSWORD"])
        data.mkdir(mode=0o700)
        as_user = {}
        if os.geteuid() == 0:
            as_user = {"user": pwd.getpwnam("nobody").pw_uid}
            self.folder.chmod(0o711)
            for path in (data, password):
                shutil.chown(path, **as_user)
        setup = ["-D", data, "-U", given["POSTGRES_USER"], "--pwfile", password, "-E", "UTF8"]
        access = ["--auth-host=scram-sha-256", "--auth-local=trust", "--no-sync"]
        self.run("postgres", "initdb", *setup, *access, check=True, **as_user)
        create = f"CREATE DATABASE {given['POSTGRES_DB']}".encode()
        single = ["postgres", "--single", "-D", data, "postgres"]
        self.run("postgres", *single, input=create, check=True, **as_user)
        return [*command, "-D", data, "-h", "127.0.0.1", "-k", data], as_user

    def _has_come_up(self, name):
        statuses = {process.poll() for process in self.processes[name]}
        if "healthcheck" not in self.services[name]:
            assert statuses <= {None, 0}, self.log(name)
            return statuses == {0}
        assert statuses == {None}, self.log(name)
        return self.is_healthy(name)
