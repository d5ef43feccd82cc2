"""The user's own modules, and their texts, from which a job's process imports them.

The texts go along with the job. So a Dask worker needs no copy of the files, and a file that is
edited during a run changes none of its trials.
"""

import atexit
import contextlib
import dataclasses
import functools
import importlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from deahc.locations import PACKAGE

_LIBRARIES = (os.path.dirname(os.__file__) + os.sep, f"{PACKAGE}{os.sep}")
from_text: set[str] = set()  # the modules that this process has imported from `Sources`


@functools.cache
def _installed_in(folder: Path) -> set[Path]:
    """The files that pip has put here, as it does with --target."""
    records = "\n".join(path.read_text("utf-8") for path in folder.glob("*.dist-info/RECORD"))
    return {folder / line.partition(",")[0] for line in records.splitlines()}


def is_installed(file: str) -> bool:
    if "site-packages" in file or "dist-packages" in file or file.startswith(_LIBRARIES):
        return True
    return any(Path(file) in _installed_in(folder) for folder in Path(file).parents)


def module_files() -> dict[str, str]:
    """The file of each imported module, but for `__main__` and its like."""
    return {
        name: file
        for name, module in sys.modules.copy().items()
        if isinstance(module, ModuleType) and not name.startswith("__")
        if (file := vars(module).get("__file__"))
    }


def users_modules() -> dict[str, str]:
    files = module_files().items()
    return {name: file for name, file in files if file.endswith(".py") and not is_installed(file)}


def importable_modules() -> dict[str, str]:
    """Those that a plain import made, and not pytest, for one, which rewrites them."""
    specs = {name: sys.modules[name].__spec__ for name in users_modules()}
    loaders = {name: spec.loader for name, spec in specs.items() if spec}
    return {name: each.path for name, each in loaders.items() if type(each) is SourceFileLoader}


def _has_text(file: str, text: bytes) -> bool:
    with contextlib.suppress(OSError):
        return Path(file).read_bytes() == text
    return False


@functools.cache
def _copies() -> Path:
    folder = tempfile.mkdtemp(prefix="deahc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _copy_of(file: str, content: bytes | None = None) -> str:
    """Where the copy of a file or folder is. Copies lie as their originals do."""
    copy = _copies().joinpath(*Path(file).parts[1:])
    if content is not None:
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
    return str(copy)


class _TextLoader(SourceFileLoader):
    def path_stats(self, path: str) -> NoReturn:
        """With no date for the file, no bytecode is read or written."""
        raise OSError


@dataclasses.dataclass(frozen=True)
class Sources:
    roots: list[str]  # the modules to import, which import the rest
    files: dict[str, str]  # of the user's modules, by their names
    texts: dict[str, bytes]  # likewise
    data: dict[str, bytes] = dataclasses.field(default_factory=dict)  # what they read, by its path
    folder: str = dataclasses.field(default_factory=os.getcwd)
    path: list[str] = dataclasses.field(default_factory=lambda: list(map(str, sys.path)))

    def with_data(self) -> "Sources":
        """Only a cluster needs the data's content, so until then it is left empty."""
        return dataclasses.replace(self, data={file: Path(file).read_bytes() for file in self.data})

    def as_files(self) -> dict[str, bytes]:
        """The texts, by their paths in a folder that they could be imported from."""
        paths = {}
        for name, file in self.files.items():
            stem = name.replace(".", "/")
            is_package = Path(file).name == "__init__.py"
            paths[f"{stem}/__init__.py" if is_package else f"{stem}.py"] = self.texts[name]
        return paths

    @functools.cached_property
    def _is_at_home(self) -> bool:
        return all(map(os.path.exists, [*self.files.values(), *self.data]))

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """What makes this one of `sys.meta_path`'s finders."""
        if name not in self.files:
            return None
        from_text.add(name)
        file, text = self.files[name], self.texts[name]
        source = file if _has_text(file, text) else _copy_of(file, text)
        origin = file if self._is_at_home else _copy_of(file, text)
        return spec_from_file_location(name, origin, loader=_TextLoader(name, source))

    @contextlib.contextmanager
    def imported(self) -> Iterator[None]:
        """Import the roots. Within this, the data are where the modules look for them."""
        path, folder = self.path, self.folder
        if not self._is_at_home:
            for name, file in self.files.items():
                _copy_of(file, self.texts[name])
            for file, content in self.data.items():
                _copy_of(file, content)
            path, folder = [*path, *map(_copy_of, path)], _copy_of(folder)
            os.makedirs(folder, exist_ok=True)
        sys.path += [entry for entry in path if entry not in sys.path]
        sys.meta_path.insert(0, self)
        try:
            with contextlib.chdir(folder) if self.data else contextlib.nullcontext():
                for name in self.roots:
                    importlib.import_module(name)
                yield
        finally:
            sys.meta_path.remove(self)


class Recorder:
    """In a fresh process, it notes what the user's code imports and reads from now on."""

    def __init__(self, known: Sources) -> None:
        self._known = known
        self._opened: set[str] = set()
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[1] == "r" and not isinstance(arguments[0], int):
            self._opened.add(os.path.abspath(os.fsdecode(arguments[0])))

    def sources(self) -> Sources:
        opened = sorted(self._opened)
        known = self._known
        files = users_modules()
        texts = {name: known.texts.get(name) or Path(files[name]).read_bytes() for name in files}
        homes = (known.folder, *map(os.path.dirname, files.values()))
        data = [file for file in opened if file.startswith(homes) and not file.endswith(".py")]
        data = [file for file in data if os.path.isfile(file) and not is_installed(file)]
        return dataclasses.replace(known, files=files, texts=texts, data=dict.fromkeys(data, b""))
