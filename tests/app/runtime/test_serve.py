"""`wardwatch serve` on its embedded servers, from start to SIGTERM, and `replay` into it."""

import os
import signal
import stat
from datetime import datetime, timedelta

import psutil
import pytest

from model.cohorts.physionet2019 import find_records, read_record
from tests.support.charting import post, risk, stored, vitals
from tests.support.serve import Serve, free_port, is_gone, kill, wardwatch
from tests.support.waiting import eventually

MEMORY_LIMIT = 400 * 10**6


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    home = tmp_path_factory.mktemp("serve")
    home.chmod(0o700)
    # Too long and too odd for a socket's address.
    data_dir = home / ("ward data, é & " + "x" * 100)
    with Serve(data_dir, home / "log") as running:
        yield running


def test_200_real_stays_replayed_have_the_risks_that_predict_gives(
    serve, physionet2019_dir, tmp_path
):
    source = tmp_path / "stays"
    source.mkdir()
    for hospital in ("training_setA", "training_setB"):
        for path in find_records(physionet2019_dir / hospital)[:100]:
            (source / path.name).write_bytes(path.read_bytes())
    for command in (("replay", "--url", serve.url), ("predict", "--out", tmp_path / "out")):
        done = wardwatch(*command, source)
        assert done.returncode == 0, done.stderr

    decisions = set()
    for path in find_records(source):
        live = risk(serve.client, path.stem)
        assert not live["stale"]
        assert 0 < live["risk"]["lower"] < live["risk"]["median"] < live["risk"]["upper"] < 1
        shares = sum(contribution["log_hazard"] for contribution in live["contributions"])
        hazard = live["log_hazard"]
        assert hazard["baseline"] + shares == pytest.approx(hazard["mean"])

        patient = serve.client.get(f"/v1/patients/{path.stem}").json()
        admitted_at = datetime.fromisoformat(patient["admitted_at"])
        hours = read_record(path).times
        lines = (tmp_path / "out" / path.name).read_text().splitlines()[1:]
        for row in (len(hours) // 2, -1):
            probability, label = lines[row].split("|")
            then = risk(serve.client, path.stem, at=admitted_at + timedelta(hours=hours[row]))
            assert then["risk"]["mean"] == pytest.approx(float(probability), rel=1e-4), path.name
            assert (then["decision"] == "alert") == (label == "1")
            decisions.add(then["decision"])
        cold = risk(serve.client, path.stem, at=live["as_of"])
        assert live["risk"] == pytest.approx(cold["risk"], rel=1e-4)
    assert {"alert", "no_alert"} <= decisions
    for name in ("api", "worker"):
        assert serve.part(name).memory_info().rss < MEMORY_LIMIT


def test_the_embedded_servers_are_closed_to_other_users(serve):
    private = [serve.data_dir.parent, serve.data_dir, *serve.data_dir.iterdir()]
    assert {"postgres", "valkey"} <= {path.name for path in private}
    for path in private:
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO), path
    listening = {
        connection.laddr
        for connection in psutil.net_connections("inet")
        if connection.status == psutil.CONN_LISTEN
        and connection.pid in {serve.process.pid, *(child.pid for child in serve.family())}
    }
    assert listening == {("127.0.0.1", serve.port)}
    assert serve.part("postgres").uids().effective != 0


def test_a_folder_or_port_in_use_is_refused_in_one_sentence(serve, tmp_path):
    for port, folder, cause in (
        (free_port(), serve.data_dir, "Another Wardwatch"),
        (serve.port, tmp_path, "already in use"),
    ):
        done = wardwatch("serve", "--port", port, "--data-dir", folder)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
        assert cause in done.stderr


def test_a_killed_valkey_comes_back(serve, patient_id):
    kill(serve.part("valkey-server"))
    post(serve.client, vitals(patient_id, 3))
    assert not risk(serve.client, patient_id)["stale"]


def test_sigterm_stops_everything_and_a_restart_finds_the_data(serve, patient_id):
    chart = vitals(patient_id, 3)
    post(serve.client, chart)
    eventually(lambda: "Wardwatch is ready" in serve.log_path.read_text())
    family = serve.family()
    # Linux may give the signal to any thread, and prefers the one whose id it was sent to.
    os.kill(psutil.Process(serve.process.pid).threads()[-1].id, signal.SIGTERM)
    assert serve.process.wait(60) == 0
    assert all(map(is_gone, family))
    serve.start()
    assert len(stored(serve.client, patient_id)) == len(chart)


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("worker", {}, "Set WARDWATCH_DATABASE_URL"),
        ("migrate", {"database_url": "sqlite:///ward.db"}, "must look like postgresql://"),
        ("scheduler", {"rescore_seconds": "soon"}, "WARDWATCH_RESCORE_SECONDS"),
    ],
)
def test_a_bad_setting_is_named(command, settings, cause):
    done = wardwatch(command, **settings)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert cause in done.stderr
