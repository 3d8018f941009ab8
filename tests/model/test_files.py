import pytest

from model.errors import InputError
from model.files import staged_file, staged_folder


def fail_while_writing(stage, path, name=""):
    with stage(path) as staging:
        (staging / name).write_text("half")
        raise KeyboardInterrupt


def test_an_interrupted_folder_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        fail_while_writing(staged_folder, tmp_path / "out", "a")
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_file_leaves_the_old_one(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_while_writing(staged_file, tmp_path / "out")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_existing_folder_keeps_its_other_files(tmp_path):
    (tmp_path / "mine").write_text("kept")
    (tmp_path / "report").write_text("old")
    with staged_folder(tmp_path) as staging:
        (staging / "report").write_text("new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"mine": "kept", "report": "new"}


@pytest.mark.parametrize("stage", [staged_file, staged_folder])
def test_a_path_that_cannot_be_written_is_named(tmp_path, stage):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="out cannot be written"), stage(tmp_path / "file" / "out"):
        pass
