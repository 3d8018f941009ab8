"""Wardwatch with each of its parts on a host of its own. Nothing restarts a part."""

import os
import shutil
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import httpx
from sqlalchemy import text

from app.runtime import postgres, valkey
from app.runtime.folder import open_private
from app.runtime.serve import migrate, part
from app.runtime.supervisor import stop_all
from app.services import Services
from app.settings import Settings
from tests.hosts.network import SUBNET, Network
from tests.support.needs import lacking
from tests.support.receiver import receiving
from tests.support.stack import ADMIN_KEY
from tests.support.waiting import eventually

APIS = ("api-1", "api-2")
WORKERS = ("worker-1", "worker-2")
PARTS = (*APIS, *WORKERS, "scheduler")
ESCALATION_SECONDS = 1.5
# As `extensions`, sends a request to the API process that it names, and to no other.
DIRECT = {"direct": True}

_HERE = Path(__file__).parent
_FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
# Every score that is published, as Postgres saw it happen.
_WITNESS = """
    CREATE TABLE published (
        stay_id bigint, host text, at timestamptz, as_of timestamptz, scored_at timestamptz,
        version bigint, replaced_as_of timestamptz, replaced_version bigint);
    CREATE FUNCTION witness() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO published VALUES (
            NEW.stay_id, host(inet_client_addr()), clock_timestamp(), NEW.as_of, NEW.scored_at,
            NEW.data_version, OLD.as_of, OLD.data_version);
        RETURN NULL;
    END $$;
    CREATE TRIGGER witness AFTER INSERT OR UPDATE ON risks FOR EACH ROW EXECUTE FUNCTION witness()
"""


class Deployment:
    """While it is entered, this thread is on the host `feed`.

    `services` reaches Postgres by its socket file, so no fault blinds the test itself.
    """

    def __init__(self, folder, wrong_clocks):
        self.network = Network(("postgres", "redis", *PARTS, "feed", "pager"))
        self.addresses = self.network.addresses
        self.parts = {}
        self._folder = folder
        self._wrong_clocks = wrong_clocks

    def __enter__(self):
        if os.geteuid() or not (_FAKETIME and shutil.which("ip") and shutil.which("nft")):
            lacking("root on Linux, with iproute2, nftables and libfaketime")
        with ExitStack() as self._exits:
            self._exits.enter_context(self.network)
            self._exits.enter_context(self.network.inside("feed"))
            self._start_servers()
            self._start_parts()
            self._set_up_site()
            self._exits = self._exits.pop_all()
        return self

    def __exit__(self, *_):
        self._exits.close()

    def url(self, api):
        return f"http://{self.addresses[api]}:8000"

    def rows(self, query, **parameters):
        with self.services.autocommit.connect() as connection:
            return connection.execute(text(query), parameters).all()

    def is_ready(self, api):
        assert not self.exited(), self.log(self.exited()[0])[-3000:]
        with suppress(httpx.TransportError):
            return self.client.get(f"{self.url(api)}/readyz", extensions=DIRECT).is_success
        return False

    def exited(self):
        return [host for host, child in self.parts.items() if child.process.poll() is not None]

    def log(self, host):
        return (self._folder / f"{host}.log").read_text()

    def set_clock(self, host, wrong_by):
        """In seconds. It takes effect within one."""
        staged = self._folder / "clock"
        staged.write_text(f"{wrong_by:+d}\n")
        staged.replace(self._folder / f"{host}.clock")

    @contextmanager
    def caught(self, hosts, table, *, with_locks):
        """Gives whichever of the hosts next uses the table, cut off in the middle of doing so."""
        waiting = """
            SELECT host(client_addr) FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE relation = CAST(:table AS regclass) AND NOT granted
              AND (backend_xid IS NOT NULL) = :with_locks
        """

        def catch():
            # Only for a moment, as the lock may be holding up the very work that is waited for.
            with self.services.engine.begin() as connection:
                connection.execute(text(f"LOCK TABLE {table}"))
                time.sleep(0.3)
                found = self.rows(waiting, table=table, with_locks=with_locks)
                addresses = [address for (address,) in found]
                host = next((host for host in hosts if self.addresses[host] in addresses), None)
                if host:
                    cut.enter_context(self.network.cut(both_ways(host, "postgres")))
                return host

        with ExitStack() as cut:
            yield eventually(catch, every=0.02)

    def _start(self, host, child):
        with self.network.inside(host):
            child.start()
        return child

    def _log_file(self, host):
        return self._exits.enter_context(open_private(self._folder / f"{host}.log"))

    def _start_servers(self):
        servers, data = [], self._folder / "postgres"
        self._exits.callback(stop_all, servers)
        # No machine loses power here, so fsync can be off.
        chosen = {"fsync": "off", "shared_buffers": "64MB", "listen_addresses": "0.0.0.0"}
        database = postgres.server(data, self._log_file("postgres"), **chosen)
        with (data / "pg_hba.conf").open("a") as rules:
            rules.write(f"host all all {SUBNET} trust\n")
        servers.append(self._start("postgres", database))
        chosen = {"port": "6379", "bind": self.addresses["redis"], "protected-mode": "no"}
        redis = valkey.server(self._folder / "redis", self._log_file("redis"), **chosen)
        servers.append(self._start("redis", redis))
        eventually(partial(postgres.is_ready, data))
        eventually(partial(valkey.is_ready, self._folder / "redis"))
        own = Settings(database_url=postgres.database_url(data))
        self.services = self._exits.enter_context(Services(own))
        migrate(self.services)
        with self.services.engine.begin() as connection:
            connection.exec_driver_sql(_WITNESS)

    def _start_parts(self):
        settings = Settings(
            database_url=f"postgresql://postgres@{self.addresses['postgres']}/{postgres.DATABASE}",
            redis_url=f"redis://{self.addresses['redis']}/0",
            admin_key=ADMIN_KEY,
            webhook_allowed_hosts=self.addresses["pager"],
        )
        self._exits.callback(self._stop_parts)
        for host in PARTS:
            child, log = part(host.partition("-")[0], settings), self._log_file(host)
            child.command += ["--host", self.addresses[host]] if host in APIS else []
            child.options |= {"stdout": log, "stderr": log}
            child.options["env"] |= {
                "LD_PRELOAD": str(_FAKETIME),
                "FAKETIME_TIMESTAMP_FILE": str(self._folder / f"{host}.clock"),
                "FAKETIME_CACHE_DURATION": "1",
                "FAKETIME_DONT_FAKE_MONOTONIC": "1",
                "NO_FAKE_STAT": "1",
                "PYTHONPATH": f"{_HERE / 'wrong_clock'}:{_HERE.parents[1]}",
            }
            self.set_clock(host, self._wrong_clocks.get(host, 0))
            self.parts[host] = self._start(host, child)

    def _stop_parts(self):
        stop_all(list(self.parts.values()))
        # libfaketime leaves these behind when its process ends by a signal.
        for child in self.parts.values():
            for name in ("faketime_shm", "sem.faketime_sem"):
                Path("/dev/shm", f"{name}_{child.process.pid}").unlink(missing_ok=True)

    def _set_up_site(self):
        with self.network.inside("pager"):
            self.pager = self._exits.enter_context(receiving(host=self.addresses["pager"]))
        self.client = self._exits.enter_context(
            httpx.Client(
                transport=_Balancer([self.addresses[api] for api in APIS]),
                base_url=self.url(APIS[0]),
                headers={"Authorization": f"Bearer {ADMIN_KEY}"},
                timeout=60,
                trust_env=False,
            )
        )
        for api in APIS:
            eventually(partial(self.is_ready, api), seconds=240, every=0.5)
        eventually(lambda: all("worker_ready" in self.log(host) for host in WORKERS), seconds=240)
        ward = {"escalation_minutes": ESCALATION_SECONDS / 60}
        self.client.put("/v1/wards/*", json=ward).raise_for_status()
        webhook = {"url": self.pager.url, "events": ["alert.opened", "alert.escalated"]}
        self.client.post("/v1/webhooks", json=webhook, extensions=DIRECT).raise_for_status()


def both_ways(host, *others):
    return [way for other in others for way in ((host, other), (other, host))]


class _Balancer(httpx.HTTPTransport):
    """The API processes take turns. What one fails, or is slow over, is sent to the other.

    The first may yet store it, which is how a reading could come to be doubled.
    """

    def __init__(self, addresses):
        super().__init__()
        self._addresses = addresses
        self._shunned_until = dict.fromkeys(addresses, 0.0)
        self._turn = 0

    def handle_request(self, request):
        if request.extensions.get("direct"):
            return super().handle_request(request)
        for patience in (1, 1, 2, 2, 3, 3, *[5] * 24):
            address = self._next()
            request.url = request.url.copy_with(host=address)
            request.extensions["timeout"] = httpx.Timeout(patience).as_dict()
            with suppress(httpx.TransportError):
                response = super().handle_request(request)
                response.read()
                if response.status_code != 503 or "retry-after" not in response.headers:
                    return response
                time.sleep(0.5)
            self._shunned_until[address] = time.monotonic() + 1
        raise httpx.ConnectError("Neither API process took the request.")

    def _next(self):
        now = time.monotonic()
        choices = [a for a in self._addresses if self._shunned_until[a] < now] or self._addresses
        self._turn += 1
        return choices[self._turn % len(choices)]
