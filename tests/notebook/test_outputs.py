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
        outputs.publish(OutputFolder(tmp_path), name, files, report=False)

    writers = [threading.Thread(target=publish, args=[mark]) for mark in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for writer in writers:
            action(writer)
    assert len(set(outputs.files_in(tmp_path / "a").values())) == 1
    with monkeypatch.context() as killed:
        killed.setattr(outputs, "_move_in", lambda *_: [])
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
    (warning,) = outputs.publish(OutputFolder(tmp_path), "V-C", {"new.csv": b"2"})
    assert warning.startswith(f"{tmp_path / 'held.csv'} is from an earlier run")
    assert {path.name for path in tmp_path.glob("*.csv")} == {"held.csv", "new.csv"}
