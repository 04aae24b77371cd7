import json

import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.folder import SUMMARY, locked, owned_files, result_folder


def publish(folder, names, inputs=()):
    with result_folder(folder, inputs) as stage:
        for name in names:
            (stage / name).write_text("ours")
        (stage / SUMMARY).write_text(
            json.dumps({"written_by": "matsim-workplace", "files": [*names, SUMMARY]})
        )


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_new_result_replaces_only_the_old_one(tmp_path):
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, ["a"])
    publish(tmp_path, ["b"])
    assert sorted(contents(tmp_path)) == ["b", "notes", SUMMARY]


@pytest.mark.parametrize(("name", "message"), [("notes", "did not write"), ("a", "this input")])
def test_a_user_s_file_or_an_input_is_never_replaced(tmp_path, name, message):
    publish(tmp_path, ["a"])
    (tmp_path / "notes").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        publish(tmp_path, [name], [tmp_path / "a"] if name == "a" else [])
    assert contents(tmp_path) == before


def test_a_failed_run_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="No space"), result_folder(tmp_path / "x/y", []) as stage:
        (stage / "a").touch()
        raise OSError(28, "No space left")
    assert not contents(tmp_path)


def test_a_second_run_is_kept_out(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another run"):
        publish(tmp_path, ["a"])


def test_a_summary_claims_only_files_in_its_folder(tmp_path):
    record = {"written_by": "matsim-workplace", "files": ["../a", "..", "", "b"]}
    (tmp_path / SUMMARY).write_text(json.dumps(record))
    assert owned_files(tmp_path) == {"b"}
