"""Importing a user's modules as they are on the disk now, whatever was imported before."""

import contextlib
import functools
import importlib
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import cloudpickle

from deahc import notices
from deahc.compiled.cache import PACKAGE


@functools.cache
def _is_the_users(file: str | None) -> bool:
    """Whether this is a source file outside Python's libraries and this package."""
    path = Path(file or "").resolve()
    libraries = (Path(sysconfig.get_path("stdlib")).resolve(), PACKAGE.resolve())
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    is_library = is_installed or any(map(path.is_relative_to, libraries))
    return path.suffix == ".py" and not is_library


def users_modules() -> dict[str, ModuleType]:
    return {
        name: module
        for name, module in sys.modules.copy().items()
        if isinstance(module, ModuleType) and not name.startswith("__")  # such as __main__
        if _is_the_users(vars(module).get("__file__"))
    }


def _has_been_edited(module: ModuleType) -> bool:
    """Since it was first asked about. The text is kept in its spec, which a reload replaces."""
    if module.__spec__ is None or not (path := Path(str(module.__file__))).exists():
        return False
    text = path.read_bytes()
    return bool(vars(module.__spec__).setdefault("deahc_text", text) != text)


def send_as_held() -> None:
    """Have workers get the user's modules as this process holds them, with whatever was set in
    them, and so need no copy of the files. One that has been edited since is read from its file."""
    for name, module in users_modules().items():
        cloudpickle.register_pickle_by_value(module)
        if _has_been_edited(module):
            cloudpickle.unregister_pickle_by_value(module)
            notices.send(
                f"deahc: {name} has been edited since its import, so trials read its file."
            )


class _FromSource(SourceFileLoader):
    """Finds the user's modules, and never reads their bytecode, whose dates can miss an edit."""

    @classmethod
    def find_spec(cls, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and _is_the_users(spec.origin):
            spec.loader = cls(name, spec.origin)
        return spec

    def path_stats(self, path: str) -> NoReturn:
        raise OSError


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """Within this, an import of a user's module reads its file, and looks in the working folder."""
    earlier = users_modules()
    for name in earlier:
        del sys.modules[name]
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _FromSource)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path.remove(_FromSource)
        sys.path.remove(folder)
        for name, module in earlier.items():
            sys.modules.setdefault(name, module)
