"""Faults between machines. `trial` holds what must be true after each.

With WARDWATCH_EVERY_LINK set, as by `make test-hosts`, each link and each clock also gets a trial
of its own, and cuts outlast the service's deadlines.
"""

import itertools
import json
import os
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import pytest

from tests.hosts.deployment import APIS, DIRECT, PARTS, WORKERS, Deployment, both_ways
from tests.hosts.trial import scorers_since, trial
from tests.support.charting import ago, post, reading
from tests.support.steady_load import RECOVERY_SECONDS
from tests.support.waiting import eventually

EVERY_LINK = bool(os.environ.get("WARDWATCH_EVERY_LINK"))
LONG_CUT_SECONDS = 25
HOURS = 3600
# Every trial runs on these. One worker and one API process are right, to differ from their twins.
WRONG_CLOCKS = {"api-1": -2 * HOURS, "worker-1": 2 * HOURS, "scheduler": 2 * HOURS}
LINKS = [
    *itertools.product(PARTS, ("postgres", "redis")),
    *itertools.product(("feed",), APIS),
    ("scheduler", "pager"),
]
EVERY_WAY = [way for link in LINKS for way in both_ways(*link)]
CUTS = {
    name: ways
    for a, b in LINKS
    for name, ways in {
        f"{a}_and_{b}": both_ways(a, b),
        f"{a}_to_{b}": [(a, b)],
        f"{b}_to_{a}": [(b, a)],
    }.items()
} | {f"all_and_{server}": both_ways(server, *PARTS) for server in ("postgres", "redis")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("hosts"), WRONG_CLOCKS) as running:
        yield running


def test_no_host_has_a_way_out(site):
    for host in site.addresses:
        routes = json.loads(site.network.run(host, "ip --json route"))
        assert {route["dst"] for route in routes} == {"192.0.2.0/24", "192.0.2.254"}


def test_the_clocks_are_wrong(site):
    for host, wrong_by in WRONG_CLOCKS.items():
        logged = map(json.loads, site.log(host).splitlines())
        moved = sum(line["seconds"] for line in logged if line["event"] == "clock_corrected")
        assert moved == pytest.approx(-wrong_by, abs=5)


def test_a_worker_that_returns_with_an_old_score_is_not_heard(site):
    behind = """
        SELECT FROM stays WHERE status = 'open'
        AND id NOT IN (SELECT stay_id FROM published WHERE as_of > :since AND host <> :host)
    """
    logged = {worker: len(site.log(worker)) for worker in WORKERS}
    with trial(site) as feed:
        # By then it has read the stay's row, and it has yet to lock it.
        with site.caught(WORKERS, "checkpoints", with_locks=False) as worker:
            overtaken = {"since": datetime.now(UTC), "host": site.addresses[worker]}
            eventually(lambda: not site.rows(behind, **overtaken), RECOVERY_SECONDS)
        feed.deteriorate()
    assert "scoring_deferred" not in site.log(worker)[logged[worker] :], "it gave its score up"


def test_a_worker_cut_off_with_rows_locked_holds_nobody_up_for_long(site):
    with trial(site) as feed, site.caught(WORKERS, "assessments", with_locks=True):
        cut_at = time.monotonic()
        feed.deteriorate()
        feed.keep_going()
        since = datetime.now(UTC)
        eventually(lambda: scorers_since(site, since))
        assert time.monotonic() - cut_at < RECOVERY_SECONDS


def test_short_cuts_while_the_clocks_jump(site):
    """Several links at once, and those to each server in all three ways."""
    turns = [
        ("api-1_and_postgres", "worker-1_to_redis", "postgres_to_scheduler", "redis_to_api-2"),
        ("api-2_to_postgres", "feed_to_api-2", "postgres_to_worker-2", "scheduler_and_redis"),
        ("worker-1_and_postgres", "api-1_to_feed", "api-1_to_redis", "redis_to_worker-2"),
    ]
    with trial(site) as feed, site.network.cut(CUTS["pager_to_scheduler"]):
        feed.deteriorate()
        for sign, names in zip((-1, 0, 1), turns, strict=True):
            for host, wrong_by in WRONG_CLOCKS.items():
                site.set_clock(host, sign * wrong_by)
            with site.network.cut([way for name in names for way in CUTS[name]]):
                time.sleep(3)


def test_delay_and_loss_on_every_link(site):
    with trial(site) as feed, ExitStack() as faults:
        faults.enter_context(site.network.delay(EVERY_WAY, 0.03))
        faults.enter_context(site.network.cut(EVERY_WAY, percent=5))
        feed.deteriorate()
        time.sleep(LONG_CUT_SECONDS if EVERY_LINK else 4)


@pytest.mark.parametrize(("api", "wrong_by"), [("api-1", 5 * HOURS), ("api-2", -5 * HOURS)])
def test_the_future_begins_at_the_same_time_on_every_host(site, api, wrong_by):
    def has_jumped():
        stamp = site.client.get(f"{site.url(api)}/healthz", extensions=DIRECT).headers["date"]
        return parsedate_to_datetime(stamp).timestamp() == pytest.approx(
            time.time() + wrong_by, abs=60
        )

    site.set_clock(api, wrong_by)
    eventually(has_jumped, 10)
    sent = [reading(f"at-{api}", time=ago(-minutes / 60)) for minutes in (0, 10)]
    url = f"{site.url(api)}/v1/observations"
    report = site.client.post(url, json={"observations": sent}, extensions=DIRECT).json()
    site.set_clock(api, WRONG_CLOCKS.get(api, 0))
    assert (report["accepted"], [each["index"] for each in report["rejected"]]) == (1, [1])


if EVERY_LINK:

    @pytest.mark.parametrize("name", CUTS)
    def test_a_long_cut(site, name):
        with trial(site) as feed, site.network.cut(CUTS[name]):
            feed.deteriorate()
            time.sleep(LONG_CUT_SECONDS)

    @pytest.mark.parametrize("name", ["all_and_redis", "scheduler_and_postgres"])
    def test_a_critical_value_pages_during_a_cut(site, name):
        with trial(site) as feed:
            with site.network.cut(CUTS[name]):
                post(site.client, [reading(name, "potassium", 7.5, ago(0))])
                eventually(lambda: site.pager.about(name), 60)
            feed.deteriorate()

    @pytest.mark.parametrize("wrong_by", [-2 * HOURS, 2 * HOURS])
    @pytest.mark.parametrize("host", PARTS)
    def test_a_clock_that_jumps(site, host, wrong_by):
        try:
            with trial(site) as feed:
                site.set_clock(host, WRONG_CLOCKS.get(host, 0) + wrong_by)
                time.sleep(2)
                feed.deteriorate()
        finally:
            site.set_clock(host, WRONG_CLOCKS.get(host, 0))
