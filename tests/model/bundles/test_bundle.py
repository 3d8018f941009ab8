import json
from pathlib import Path

import pytest

from model.bundles.bundle import Bundle, load_bundle
from model.errors import InputError
from model.prediction.assess import assess
from tests.support.courses import decline, stay_of
from tests.support.small_model import small_bundle

FORMAT_1 = Path(__file__).with_name("format-1.json")


def test_a_saved_bundle_gives_the_same_answers_and_id(tmp_path):
    bundle, stay = load_bundle("sepsis"), stay_of(decline())
    bundle.save(tmp_path / "copy.json")

    copy = load_bundle(tmp_path / "copy.json")

    assert copy.id == bundle.id
    assert assess(copy, stay, 24) == assess(bundle, stay, 24)


def test_a_format_1_bundle_keeps_its_id_and_its_answer():
    bundle = load_bundle(FORMAT_1)

    found = assess(bundle, stay_of(decline(), covariates={}), 25).log_hazard

    assert bundle.id == "small@e93305"
    assert (found.mean, found.sd) == pytest.approx((-4.5030, 0.3035), abs=1e-3)


def test_a_slip_in_an_edited_bundle_is_given_its_line():
    with pytest.raises(InputError, match="not valid JSON at line 3"):
        Bundle.from_json('{\n"format": 1,\n// tuned\n"hazard": {}}')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bundle_saved_by_an_editor_is_the_same_bundle(tmp_path, encoding):
    text = json.dumps(json.loads(small_bundle().to_json()), indent=2).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))

    assert load_bundle(tmp_path / "model.json").id == small_bundle().id


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("format", 3, "format 3"),
        ("name", "../x", "name"),
        ("policy.q", 1.5, "q must"),
        ("hazard.baseline", float("nan"), "hazard.baseline"),
        ("hazard.curves.0.knots", [1, 1], "knots must rise"),
        ("hazard.curves.0.input", "now:wbc", "does not have"),
        ("hazard.curves.0.input", "history7:lactate", "no known kind"),
        ("hazard.population", {}, "covariate age"),
        ("longitudinal.signals.0.prior_mean", [0.0], "needs 4 prior means"),
        ("longitudinal.signals.0.name", "mood", "not in the catalogue"),
        ("longitudinal.signals.2.offset", -3.0, "without a logarithm"),
    ],
)
def test_damage_is_named(place, value, message):
    part = document = json.loads(small_bundle().to_json())
    *path, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in path:
        part = part[key]
    part[last] = value

    with pytest.raises(InputError, match=message):
        Bundle.from_json(json.dumps(document))


@pytest.mark.parametrize("text", ["", "[]", "HR|O2Sat", '{"observations": []}'])
def test_another_kind_of_file_is_refused(text):
    with pytest.raises(InputError, match="not a model bundle"):
        Bundle.from_json(text)


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match="sepsis, sepsis-challenge"):
        load_bundle("sepsys")
