"""Files that a crash, a full disk or a second writer never leaves half written."""

import contextlib
import io
import json
import os
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


class DamagedFileError(ValueError):
    pass


def patiently(action: Callable[..., Any], *arguments: Any) -> Any:
    """Windows denies access for as long as another process reads or replaces the file."""
    for pause in (0.01, 0.03, 0.1, 0.3, 1.0):
        with contextlib.suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content` in one step, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the name on an empty file
        patiently(os.replace, draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    path: Path, kind: str, version: int, about: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Write an .npz file whose entry `about` is JSON text with its kind and format version."""
    buffer = io.BytesIO()
    text = json.dumps({"kind": kind, "format": version} | about)
    np.savez_compressed(buffer, about=np.array(text), **arrays)
    write_atomically(path, buffer.getvalue())


def read_archive(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `about` entry and the arrays. A format newer than `version` is refused."""
    content = io.BytesIO(patiently(path.read_bytes))
    try:
        with np.load(content, allow_pickle=False) as archive:
            about = json.loads(str(archive["about"]))
            is_newer = about["format"] > version
            arrays = {} if is_newer else dict(archive)
    except Exception as error:  # zip, zlib, NumPy and JSON each have errors of their own
        raise DamagedFileError(f"{path} is damaged, or is not a file of {kind}") from error
    if is_newer:
        raise ValueError(
            f"{path} has format {about['format']}, but this deahc reads up to format {version}; "
            "upgrade deahc to use it"
        )
    if about.get("kind") != kind:
        raise DamagedFileError(f"{path} is not a file of {kind}")
    del arrays["about"]
    return about, arrays
