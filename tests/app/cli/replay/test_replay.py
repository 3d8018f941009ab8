"""`wardwatch replay` from each kind of source, and its pacing."""

from datetime import UTC, datetime, timedelta

import pytest

from app.cli.replay.recordings import Playback, Recording, read_recordings
from app.cli.replay.streaming import replay
from model.cohorts.physionet2019 import find_records, read_cohort
from model.cohorts.storage import save_cohort
from model.errors import InputError
from model.readings.stay import Readings, Stay
from model.tables.options import TableOptions
from tests.support.charting import ago, stored
from tests.support.serve import free_port

NOON = datetime(2025, 3, 1, 12, tzinfo=UTC)


def test_pacing_keeps_the_recorded_intervals_and_never_runs_ahead():
    readings = Readings.from_rows([("heart_rate", hour, 80 + hour) for hour in (2, 0, 1)])
    stay = Stay(readings, admitted_at=0.5, covariates={"male": 0}, milestones={"shock": 1.5})
    playback = Playback(Recording("p", stay, end=2), NOON, speed=60)
    sent = {second: playback.take_observations(second) for second in (0, 59, 60, 120, 121)}
    assert [[(o["value"], o["time"][11:]) for o in due] for due in sent.values()] == [
        *([(80, "10:02:00Z")], [], [(81, "11:02:00Z")], [(82, "12:02:00Z")], []),
    ]
    assert playback.facts(0) == {"age": None, "sex": "female", "covariates": {}}
    assert playback.facts(120)["covariates"] == {"shock": "2025-03-01T11:32:00Z"}


@pytest.fixture
def recordings(tmp_path, patient_id):
    source = tmp_path / "observations.csv"
    rows = [f"{patient_id}/a,heart_rate,{80 + h},2019-05-01T{h:02}:00:00Z" for h in (1, 2, 4)]
    source.write_text("\n".join(["patient_id,signal,value,time", *rows]))
    return read_recordings(source, TableOptions())[0]


def test_a_csv_ends_now_and_a_second_replay_does_not_double_it(stack, client, recordings):
    began = ago()
    for speed in (None, 3 * 3600):
        assert not replay(recordings, stack.url, stack.admin_key, speed, "replay").refusals
    times = [datetime.fromisoformat(o["time"]) for o in stored(client, recordings[0].patient_id)]
    assert [times[-1] - time for time in times] == [timedelta(hours=h) for h in (3, 2, 0)]
    assert began < times[-1] <= ago()


def test_a_wrong_key_or_url_is_one_sentence(stack, recordings):
    with pytest.raises(InputError, match="401"):
        replay(recordings, stack.url, "wrong", None, "replay")
    for url in (f"http://127.0.0.1:{free_port()}", "no-scheme"):
        with pytest.raises(InputError, match="Cannot reach"):
            replay(recordings, url, stack.admin_key, None, "replay")


def test_a_cohort_gives_the_recordings_of_the_files_behind_it(physionet2019_dir, tmp_path):
    path = find_records(physionet2019_dir / "training_setA")[0]
    save_cohort(read_cohort(path), tmp_path / "cohort")
    sent = []
    for source in (path, path.parent, tmp_path / "cohort"):
        (recording,) = read_recordings(source, TableOptions(), limit=1)[0]
        playback = Playback(recording, NOON, None)
        sent.append((playback.patient_id, playback.facts(0), playback.take_observations(0)))
    assert sent[0] == sent[1] == sent[2]
    assert sent[0][2]
