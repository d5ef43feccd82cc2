"""Which code is the user's and which a library's, and how a `module:name` is imported."""

import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import FunctionType
from typing import Any

from deahc.locations import PACKAGE
from deahc.trials import seeding

_LIBRARIES = (os.path.dirname(os.__file__) + os.sep, f"{PACKAGE}{os.sep}")


@functools.cache
def _installed_in(folder: Path) -> set[Path]:
    """The files that pip has put here, as it does with --target."""
    records = "\n".join(path.read_text("utf-8") for path in folder.glob("*.dist-info/RECORD"))
    return {folder / line.partition(",")[0] for line in records.splitlines()}


@functools.cache
def _is_installed(file: str) -> bool:
    if "site-packages" in file or "dist-packages" in file or file.startswith(_LIBRARIES):
        return True
    is_recorded = any(Path(file) in _installed_in(folder) for folder in Path(file).parents)
    return is_recorded or file.endswith(tuple(EXTENSION_SUFFIXES))


def _file_of(namespace: Mapping[str, Any]) -> str:
    """For a package that has none, the one that it would have."""
    folders = (os.path.join(folder, "__init__.py") for folder in namespace.get("__path__", ()))
    return str(namespace.get("__file__") or next(folders, ""))


def is_users(namespace: Mapping[str, Any]) -> bool:
    """Of a module's namespace, or of a function's globals."""
    name = str(namespace.get("__name__"))
    if file := _file_of(namespace):
        return name == "__main__" or not _is_installed(file)
    return "." not in name and name not in sys.stdlib_module_names


def is_users_definition(thing: Any) -> bool:
    """Of a function or a class. Code that `exec` has run may name no module, or a wrong one."""
    name = getattr(thing, "__module__", None)
    if name in sys.modules and name != "builtins":
        return is_users(vars(sys.modules[name]))
    return any(isinstance(part, FunctionType) for part in (thing, *vars(thing).values()))


def users_modules() -> dict[str, Path]:
    """The file of each that is imported, but for `__main__` and its like."""
    files = {}
    for name, module in sys.modules.copy().items():
        file = _file_of(getattr(module, "__dict__", {}))
        if file and not name.startswith("__") and not _is_installed(file):
            files[name] = Path(file)
    return files


def root_of(name: str, file: Path) -> Path:
    """The folder on Python's path from which this module was imported."""
    return file.parents[name.count(".") + (file.stem == "__init__")]


@contextlib.contextmanager
def importing_afresh() -> Iterator[None]:
    """Within this, the user's modules are read from their files again. They then stay imported,
    and those that were not asked for are back. Bytecode is dated to the second, and so could miss
    an edit."""
    if sys.path[0] != os.getcwd():
        sys.path.insert(0, os.getcwd())
    earlier = {name: sys.modules.pop(name) for name in users_modules()}
    for module in earlier.values():
        with contextlib.suppress(AttributeError, TypeError, OSError):
            os.remove(module.__spec__.cached)  # type: ignore[arg-type, union-attr]
    importlib.invalidate_caches()
    usual = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = usual
        imported = set(sys.modules)
        for name, module in earlier.items():
            if name.partition(".")[0] not in imported:
                sys.modules[name] = module


def find(reference: str) -> Any:
    """What a `module:name` refers to. A number is a place in a list."""
    module, _, names = reference.partition(":")
    with seeding.lent():
        thing: Any = importlib.import_module(module)
    if not is_users(vars(thing)) and Path(f"{module}.py").exists():
        raise ImportError(f"Python already has a module {module}; rename {module}.py")
    for name in names.split("."):
        thing = thing[int(name)] if name.isdecimal() else getattr(thing, name)
    return thing
