"""A notebook's files come from one run."""

import threading
from pathlib import Path

import pytest

from deahc import files
from deahc.notebook import outputs
from deahc.notebook.folders import OutputFolder


@pytest.mark.parametrize("is_refresh", [False, True])
def test_an_earlier_runs_notebook_is_deleted_unless_it_is_the_clones_own(is_refresh, tmp_path):
    folder = OutputFolder(tmp_path, holds_notebook=is_refresh)
    outputs.publish(folder, "a", {"a.ipynb": b"1", "a.csv": b"1"})
    outputs.publish(folder, "a", {})
    assert [path.name for path in tmp_path.glob("a.*")] == ["a.ipynb"] * is_refresh


def test_files_come_from_one_run_with_writers_at_once_and_after_a_kill(tmp_path, monkeypatch):
    def publish(mark, name="a"):
        files = {f"{name}/{k}": bytes([mark]) for k in range(30)}
        outputs.publish(OutputFolder(tmp_path), name, files)

    writers = [threading.Thread(target=publish, args=[mark]) for mark in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for writer in writers:
            action(writer)
    assert len(set(outputs.files_in(tmp_path / "a").values())) == 1
    with monkeypatch.context() as killed:
        killed.setattr(outputs._Mover, "move_in", lambda *_: None)
        publish(9)
    publish(0, "b")
    assert set(outputs.files_in(tmp_path / "a").values()) == {b"\t"}


def test_an_earlier_runs_file_that_excel_holds_is_named(tmp_path, monkeypatch):
    def unlink_unless_held(path, missing_ok=False, unlink=Path.unlink):
        if path.name == "held.csv":
            raise PermissionError(13, "Access is denied")
        unlink(path, missing_ok)

    outputs.publish(
        OutputFolder(tmp_path), "V-C", dict.fromkeys(["held.csv", "free.csv", "gone.csv"], b"1")
    )
    (tmp_path / "gone.csv").unlink()
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    monkeypatch.setattr(Path, "unlink", unlink_unless_held)
    (warning,) = outputs.publish(OutputFolder(tmp_path), "V-C", {"new.csv": b"2"}).held
    assert warning.startswith(f"{tmp_path / 'held.csv'} could not be replaced or removed")
    assert {path.name for path in tmp_path.glob("*.csv")} == {"held.csv", "new.csv"}


def test_a_file_that_deahc_did_not_write_or_that_was_edited_is_kept(tmp_path):
    folder = OutputFolder(tmp_path)
    (tmp_path / "a.tex").write_text("the user's own")
    (said,) = outputs.publish(folder, "a", dict.fromkeys(["a.tex", "b.tex", "c.tex"], "1")).moved
    assert str(tmp_path / "previous/a.tex") in said
    for name in "ab":
        (tmp_path / f"{name}.tex").write_text(f"{name}, edited")
    assert len(outputs.publish(folder, "a", {"a.tex": "2"}).moved) == 2
    kept = sorted(outputs.files_in(tmp_path / "previous").values())
    assert kept == [b"a, edited", b"b, edited", b"the user's own"]
    assert {path.name: path.read_text() for path in tmp_path.glob("*.tex")} == {"a.tex": "2"}
