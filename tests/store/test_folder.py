import json
import os
import threading
from pathlib import Path

import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.store.folder import locked, read_summary, result_folder, seal
from matsim_workplace.store.summary import SUMMARY

links = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


def publish(folder, names, inputs=(), text="ours"):
    with result_folder(folder, inputs) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        summary = {"written_by": "matsim-workplace", "format_version": 1, "text": text}
        seal(stage, summary)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.readlink()
        if path.is_symlink()
        else path.read_text()
        for path in folder.rglob("*")
        if path.is_file() or path.is_symlink()
    }


def before_moving_in(patch, target, action):
    rename = Path.replace

    def watched(source, to):
        if to == target and source.parent.name == "stage":
            action()
        return rename(source, to)

    patch.setattr(Path, "replace", watched)


def test_a_new_result_replaces_only_the_old_one(tmp_path):
    publish(tmp_path, ["a", "charts/a"])
    for name in ("notes", "charts/notes"):
        (tmp_path / name).write_text("mine")
    publish(tmp_path, ["b"])
    assert sorted(contents(tmp_path)) == ["b", "charts/notes", "notes", SUMMARY]


@pytest.mark.parametrize(("name", "message"), [("notes", "did not write"), ("a", "this input")])
def test_a_user_s_file_or_an_input_is_never_replaced(tmp_path, name, message):
    publish(tmp_path, ["a"])
    (tmp_path / "notes").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        publish(tmp_path, [name], [tmp_path / "a"] if name == "a" else [])
    assert contents(tmp_path) == before


def test_a_folder_with_the_name_of_an_old_file_is_kept(tmp_path):
    publish(tmp_path, ["a"])
    (tmp_path / "a").unlink()
    (tmp_path / "a").mkdir()
    (tmp_path / "a/notes").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        publish(tmp_path, ["b"])
    assert contents(tmp_path)["a/notes"] == "mine"


@links
@pytest.mark.parametrize(
    ("link", "target"),
    [
        ("a", "other/a"),
        ("b", "nowhere"),
        ("charts", "other/charts"),
        (".matsim-workplace", "other"),
    ],
)
def test_a_link_is_neither_replaced_nor_followed(tmp_path, link, target):
    out = tmp_path / "out"
    publish(out, ["a", "charts/a"])
    publish(tmp_path / "other", ["a", "charts/a"])
    if (out / link).exists():
        (out / link).rename(tmp_path / "aside")
    (out / link).symlink_to(tmp_path / target)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="move the file"):
        publish(out, ["a", "b", "charts/a"], text="new")
    assert contents(tmp_path) == before


@links
def test_out_itself_may_be_a_link(tmp_path):
    publish(tmp_path / "real", ["a"])
    (tmp_path / "out").symlink_to(tmp_path / "real")
    publish(tmp_path / "out", ["b"])
    assert (tmp_path / "out").is_symlink()
    assert sorted(contents(tmp_path / "real")) == ["b", SUMMARY]


@pytest.mark.parametrize("files", [["a", "notes", SUMMARY], ["../notes"], "notes", [1], None])
def test_an_edited_list_of_files_is_not_believed(tmp_path, files):
    out = tmp_path / "out"
    publish(out, ["a"])
    for folder in (tmp_path, out):
        (folder / "notes").write_text("mine")
    (out / SUMMARY).write_text(json.dumps(read_summary(out) | {"files": files}))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="list of files has been changed"):
        publish(out, ["b"])
    assert contents(tmp_path) == before


def test_a_failed_run_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="No space"), result_folder(tmp_path / "x/y", []) as stage:
        (stage / "a").touch()
        raise OSError(28, "No space left")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a", "c", SUMMARY])
def test_a_rename_that_fails_brings_the_old_result_back(tmp_path, monkeypatch, name):
    def refuse():
        raise PermissionError(13, "The file is in use")

    publish(tmp_path, ["a", "b"])
    before = contents(tmp_path)
    before_moving_in(monkeypatch, tmp_path / name, refuse)
    with pytest.raises(InputError, match="in use"):
        publish(tmp_path, ["a", "c"], text="new")
    assert contents(tmp_path) == before


def test_a_file_that_came_after_a_move_was_cut_short_is_kept(tmp_path, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    publish(tmp_path, ["a"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_moving_in(patch, tmp_path / "a", stop)
        publish(tmp_path, ["a"], text="new")
    (tmp_path / "a").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        read_summary(tmp_path)
    assert (tmp_path / "a").read_text() == "mine"
    (tmp_path / "a").unlink()
    assert read_summary(tmp_path)["text"] == "new"


def test_a_reader_waits_for_a_move_under_way(tmp_path, monkeypatch):
    seen = []
    reader = threading.Thread(target=lambda: seen.append(read_summary(tmp_path)["text"]))
    publish(tmp_path, ["a"])
    before_moving_in(monkeypatch, tmp_path / "a", lambda: (reader.start(), reader.join(0.1)))
    publish(tmp_path, ["a"], text="new")
    reader.join()
    assert seen == ["new"]


def test_a_second_run_is_kept_out(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another run"):
        publish(tmp_path, ["a"])
