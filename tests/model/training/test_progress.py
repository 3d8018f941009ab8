import itertools

import pytest

from model.training import progress as module


@pytest.mark.parametrize(("seconds_a_step", "lines"), [(0, 1), (100, 4)])
def test_a_log_gets_a_few_lines_however_long_the_work(capsys, monkeypatch, seconds_a_step, lines):
    monkeypatch.setattr(module.time, "monotonic", itertools.count(0, seconds_a_step).__next__)

    assert list(module.progress(range(400), "Signals", "step")) == list(range(400))

    done = [f"Signals: {count} of 400 done" for count in (100, 200, 300)]
    assert capsys.readouterr().err.splitlines() == ["Signals: 400 steps", *done][:lines]
