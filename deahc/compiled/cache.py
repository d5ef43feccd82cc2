"""The compile cache.

numba's own cache goes stale when a helper in another file changes, and fails on a read-only
disk. This one keeps one file a function, sealed with a digest of its own content and of all
the source that may be compiled into it. A file with a wrong seal is compiled again and overwritten.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba import config
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from deahc import notices
from deahc.files import write_atomically
from deahc.locations import PACKAGE


@functools.cache
def source_digest(*folders: str) -> str:
    """A digest of the package's code and data in `folders`, whatever their line ends.

    It is taken once, at import, so that it describes the code in memory if the files change later.
    """
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((PACKAGE / folder).rglob("*")):
            if path.suffix in (".py", ".npz"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Compiled code may use what is in these folders, and in its own.
_SHARED_SOURCE = source_digest("compiled", "problems", "algorithms")


def _root() -> Path:
    return Path(os.environ.get("DEAHC_CACHE_DIR") or platformdirs.user_cache_path("deahc"))


class SealedCache(caching.NullCache):
    """What a numba dispatcher asks for compiled code before it compiles."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        folder = function.__module__.split(".")[1]
        self._source = _SHARED_SOURCE + source_digest(folder)

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._source.encode() + payload).digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = (sys.version, numba.__version__, llvmlite.__version__, config.BOUNDSCHECK)
        key = repr((str(PACKAGE), tools, codegen.magic_tuple(), str(signature)))
        return _root() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # all that loading needs of numba's slow `refresh`
        with contextlib.suppress(OSError):
            content = self._path(sig, target_context.codegen()).read_bytes()
            seal, payload = content[:32], content[32:]
            if seal == self._seal(payload):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        notices.send_once("deahc: compiling; later runs will use the cache.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        payload = serialize.dumps(cres._reduce())
        with contextlib.suppress(OSError):
            write_atomically(self._path(sig, cres.codegen), self._seal(payload) + payload)
