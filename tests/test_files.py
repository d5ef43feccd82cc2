"""Files that Windows holds for a moment, or for longer."""

import os
from pathlib import Path

import numpy as np
import pytest

from deahc import files


def denied(function, times):
    """As Windows answers while another process has the file open."""
    refusals = [PermissionError(13, "Access is denied")] * times

    def attempt(*args):
        if refusals:
            raise refusals.pop()
        return function(*args)

    return attempt


def test_a_file_that_is_in_use_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "replace", denied(os.replace, 2))
    monkeypatch.setattr(Path, "read_bytes", denied(Path.read_bytes, 2))
    files.write_archive(tmp_path / "a.npz", "test", 1, {}, {"x": np.arange(3)})
    assert files.read_archive(tmp_path / "a.npz", "test", 1)[1]["x"].tolist() == [0, 1, 2]


def test_a_file_that_stays_in_use_is_named_and_kept(tmp_path, monkeypatch):
    files.write_atomically(tmp_path / "table.csv", "old")
    monkeypatch.setattr(os, "replace", denied(os.replace, 100))
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    with pytest.raises(PermissionError, match=r"table\.csv"):
        files.write_atomically(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_is_on_the_disk_before_it_takes_the_old_ones_name(tmp_path, monkeypatch):
    path, seen = tmp_path / "saved", []
    path.write_text("old")
    monkeypatch.setattr(
        os, "fsync", lambda fd: seen.append((os.fstat(fd).st_size, path.read_text()))
    )
    files.write_atomically(path, "newer")
    assert (seen, path.read_text()) == ([(5, "old")], "newer")
