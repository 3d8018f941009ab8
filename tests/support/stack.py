"""Real servers, and real Wardwatch processes on them."""

import itertools
from contextlib import ExitStack
from functools import partial

import httpx
import psycopg

from app.runtime import postgres, valkey
from app.runtime.folder import open_private
from app.runtime.listening import bind, local_url
from app.runtime.serve import is_ready, migrate, part
from app.runtime.supervisor import stop_all
from app.services import Services
from app.settings import Settings
from tests.support.waiting import eventually

ADMIN_KEY = "an-admin-key-used-only-by-the-tests"
ALL_PARTS = ("api", "worker", "scheduler")


class Servers:
    """A Postgres and a Valkey that nothing restarts, handing out databases of their own."""

    def __init__(self, folder):
        self.folder = folder
        self._numbers = itertools.count(1)
        self._has_template = False

    def __enter__(self):
        self._log = open_private(self.folder / "servers.log")
        # A killed process loses nothing that the system has been handed, so fsync can be off.
        quick = {"fsync": "off", "shared_buffers": "64MB", "max_wal_size": "256MB"}
        self.postgres = postgres.server(self.folder / "postgres", self._log, **quick)
        self.valkey = valkey.server(self.folder / "valkey", self._log, databases="2000")
        self.start_postgres()
        self.start_valkey()
        return self

    def __exit__(self, *_):
        stop_all([self.postgres, self.valkey])
        self._log.close()

    def start_postgres(self):
        def ready():
            if self.postgres.process.poll() is not None:  # A killed one's backends were lingering.
                self.postgres.start()
            return postgres.is_ready(self.folder / "postgres")

        self.postgres.start()
        eventually(ready)

    def start_valkey(self):
        self.valkey.start()
        eventually(partial(valkey.is_ready, self.folder / "valkey"))

    def empty_database_url(self):
        return self._create(f"test_{next(self._numbers)}", "template0")

    def settings(self, **overrides):
        """Settings for a new, migrated database with the default model active."""
        if not self._has_template:
            with Services(Settings(database_url=self._create("migrated", "template0"))) as services:
                migrate(services)
            self._has_template = True
        number = next(self._numbers)
        chosen = {
            "database_url": self._create(f"test_{number}", "migrated"),
            "redis_url": valkey.redis_url(self.folder / "valkey", number),
            "admin_key": ADMIN_KEY,
        }
        return Settings(**chosen | overrides)

    def _create(self, name, template):
        url = partial(postgres.database_url, self.folder / "postgres")
        with psycopg.connect(url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return url(name)


class Stack:
    """Wardwatch's processes, which nothing restarts. Their output goes to `log_path`."""

    def __init__(self, settings, log_path, parts=ALL_PARTS):
        self.settings = settings
        self.admin_key = settings.admin_key and settings.admin_key.get_secret_value()
        self.log_path = log_path
        self.children = []
        self._parts = parts
        self._exits = ExitStack()

    def __enter__(self):
        with ExitStack() as exits:
            self._log = exits.enter_context(self.log_path.open("ab"))
            self._listener = exits.enter_context(bind("127.0.0.1", 0))
            self.url = local_url(self._listener)
            self.services = exits.enter_context(Services(self.settings))
            exits.callback(stop_all, self.children)
            for name in self._parts:
                self.start(name)
            eventually(self._is_up, seconds=240)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_):
        self._exits.close()

    def start(self, name):
        """One more process. Several API processes share the one port."""
        child = part(name, self.settings, self._listener)
        child.options |= {"stdout": self._log, "stderr": self._log}
        child.start()
        self.children.append(child)
        return child

    def running(self, name):
        return [c for c in self.children if c.name == name and c.process.poll() is None]

    def client(self, key=...):
        """By default with the admin key; with None, with no key."""
        key = self.admin_key if key is ... else key
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        client = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)
        self._exits.callback(client.close)
        return client

    def _is_up(self):
        for child in self.children:
            assert child.process.poll() is None, self.log_path.read_text()
        if "api" not in self._parts:
            return True
        if "worker" in self._parts:
            return is_ready(self.url)
        try:
            return httpx.get(f"{self.url}/healthz", trust_env=False).is_success
        except httpx.TransportError:
            return False
