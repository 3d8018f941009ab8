"""Scoring files into files, with no server."""

import csv
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.physionet2019 import find_records, read_record
from model.errors import InputError
from model.files import staged_file
from model.numerics.arrays import Floats
from model.policy import ALERT, DECISIONS
from model.prediction.assess import risk_series
from model.prediction.assessment import RiskSeries
from model.prediction.batch import for_each_stay
from model.readings.stay import Stay
from model.readings.versions import VersionedStay
from model.tables.export import as_text

CHALLENGE_HEADER = "PredictedProbability|PredictedLabel"
CSV_HEADER = (
    *("patient_id", "time", "decision"),
    *("risk_lower", "risk_median", "risk_upper", "risk_mean", "horizon_hours", "model"),
)
# Rows stop this long after a reading, so that one mistyped year does not write a million of them.
LONGEST_GAP_HOURS = 7 * 24


@dataclass
class Tally:
    """How many stays were scored, why the others were not, and the implausible values left out."""

    scored: int = 0
    failures: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)


def predict_challenge_files(bundle: Bundle, source: Path, out: Path) -> Tally:
    """Write a file of predictions for each 2019 challenge file, in the same folder layout."""

    def predict(paths: tuple[Path, Path]) -> Counter[str] | str:
        try:
            return _predict_challenge_file(bundle, *paths)
        except InputError as error:
            return str(error)

    tally = Tally()
    for result in for_each_stay(predict, _challenge_paths(source, out), "Scoring", may_fork=True):
        if isinstance(result, str):
            tally.failures.append(result)
        else:
            tally.scored += 1
            tally.dropped.update(result)
    return tally


def predict_stays(bundle: Bundle, stays: Mapping[str, VersionedStay], out: Path) -> Tally:
    """Write one CSV row for each patient and clock hour. Times are hours since the Unix epoch."""

    def predict(stay: VersionedStay) -> list[RiskSeries] | None:
        try:
            return [risk_series(bundle, *run) for run in stay.as_at(_clock_hours(stay.whole))]
        except ArithmeticError:
            return None

    patients = sorted(stays)
    tally, trailer = Tally(), (f"{bundle.policy.horizon_hours:g}", as_text(bundle.id))
    with staged_file(out) as staging, staging.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(CSV_HEADER)
        results = for_each_stay(
            predict, [stays[patient] for patient in patients], "Scoring", may_fork=True
        )
        for patient, runs in zip(patients, results, strict=True):
            if runs is None:
                tally.failures.append(f"The fit failed for patient {patient!r}, who abstains.")
            else:
                tally.scored += 1
            cells = _abstentions(stays[patient].whole) if runs is None else _hourly_cells(runs)
            writer.writerows((as_text(patient), *own, *trailer) for own in cells)
    return tally


def _challenge_paths(source: Path, out: Path) -> list[tuple[Path, Path]]:
    """Each input with its output."""
    if source.is_file() and out.suffix.lower() == ".psv":
        return [(source, out)]
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and the output is a folder.")
    if source.is_file():
        return [(source, out / source.name)]
    home, target = source.resolve(), out.resolve()
    records = find_records(home)
    if home in target.parents:
        records = [path for path in records if not path.is_relative_to(target)]
    if not records:
        raise InputError(f"{source} holds no .psv files. To score a CSV, name the file itself.")
    return [(path, out / path.relative_to(home)) for path in records]


def _predict_challenge_file(bundle: Bundle, path: Path, target: Path) -> Counter[str]:
    _clear(target)
    record = read_record(path)
    try:
        series = risk_series(bundle, record.case.stay, record.times)
    except ArithmeticError:
        raise InputError(f"The fit failed for {path.name}.") from None
    pairs = zip(series.mean.tolist(), (series.decision == ALERT).tolist(), strict=True)
    lines = [CHALLENGE_HEADER, *(f"{risk:.8f}|{alert:d}" for risk, alert in pairs), ""]
    with staged_file(target) as staging:
        staging.write_text("\n".join(lines), encoding="ascii")
    return record.dropped


def _clear(target: Path) -> None:
    """Remove an earlier run's predictions, which must not outlive a failure, and nothing else."""
    try:
        if target.is_file():
            content = target.read_bytes()
            if content and not content.startswith(CHALLENGE_HEADER.encode()):
                raise InputError(f"{target} holds something other than predictions, and was kept.")
            target.unlink()
    except OSError as error:
        raise InputError(f"{target} cannot be replaced: {error.strerror}.") from None


def _clock_hours(stay: Stay) -> Floats:
    """From the first whole hour with a reading behind it to the first with all of them."""
    readings = stay.readings
    known = readings.time if readings.available is None else readings.available
    marks = np.unique(np.ceil(np.concatenate([readings.time, known]) - 1e-9))
    stops = np.append(np.minimum(marks[1:], marks[:-1] + LONGEST_GAP_HOURS + 1), marks[-1] + 1)
    return np.concatenate([np.arange(*span) for span in zip(marks, stops, strict=True)])


def _hourly_cells(runs: list[RiskSeries]) -> Iterator[tuple[str, ...]]:
    for series in runs:
        risks = (series.lower, series.median, series.upper, series.mean)
        for hour, decision, *numbers in zip(series.time, series.decision, *risks, strict=True):
            yield _instant(hour), DECISIONS[decision], *(f"{risk:.8f}" for risk in numbers)


def _abstentions(stay: Stay) -> Iterator[tuple[str, ...]]:
    return ((_instant(hour), "abstain", "", "", "", "") for hour in _clock_hours(stay))


def _instant(hour: float) -> str:
    return datetime.fromtimestamp(hour * 3600, UTC).isoformat().replace("+00:00", "Z")
