"""Running the notebooks through papermill, in this interpreter's environment."""

import contextlib
import dataclasses
import json
import logging
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.manager import AsyncKernelManager

from deahc import locations, notices
from deahc.files import write_atomically
from deahc.notebook import outputs
from deahc.notebook.index import notebooks
from deahc.report import score

_KERNEL = "deahc-reproduce"
_LONGEST_SOCKET = 90  # bytes in the path of a Unix socket's folder


@contextlib.contextmanager
def _environment(**variables: str) -> Iterator[None]:
    before = os.environ.copy()
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _write_kernel(folder: Path) -> None:
    """A user's own `python3` kernel may belong to another environment."""
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec: dict[str, Any] = {
        "argv": [*argv, "--log-level=ERROR"],
        "display_name": _KERNEL,
        "language": "python",
    }
    spec["env"] = {"PYDEVD_DISABLE_FILE_VALIDATION": "1"}  # or ipykernel 6 warns about its debugger
    write_atomically(folder / "kernels" / _KERNEL / "kernel.json", json.dumps(spec))


def _tidy(notebook: Any, keep_injected: bool) -> str:
    """The notebook without papermill's times and paths."""
    cells = notebook.cells
    is_kept = [
        keep_injected or "injected-parameters" not in c.metadata.get("tags", []) for c in cells
    ]
    notebook.cells = [cell for cell, kept in zip(cells, is_kept, strict=True) if kept]
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        for counted in (cell, *(output for output in cell.outputs if "execution_count" in output)):
            counted["execution_count"] = count
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return str(nbformat.writes(nbformat.from_dict(notebook))) + "\n"


class _Execution(threading.Thread):
    """papermill works in this thread, so that the main one can show progress and take Ctrl-C."""

    def __init__(self, source: Path, given: Mapping[str, Any], scratch: Path) -> None:
        super().__init__(daemon=True)
        # papermill would take the braces in a path for a template.
        self._arguments = (nbformat.read(source, as_version=4), None, dict(given))
        self._manager = AsyncKernelManager(kernel_name=_KERNEL)
        self._manager.connection_file = str(scratch / "kernel.json")
        if os.name == "posix" and len(bytes(scratch)) <= _LONGEST_SOCKET:
            # No ports, so runs that start together cannot clash.
            self._manager.transport, self._manager.ip = "ipc", str(scratch / "k")
        self.outcome: Any = None

    def run(self) -> None:
        try:
            self.outcome = papermill.execute_notebook(
                *self._arguments,
                kernel_name=_KERNEL,
                progress_bar=False,
                request_save_on_cell_execute=False,
                km=self._manager,
            )
        except BaseException as error:
            self.outcome = error

    def end_kernel(self, patience: float) -> None:
        """Interrupt it, so that it saves what has finished, and then kill it."""
        kernel = getattr(self._manager.provisioner, "process", None)
        if kernel is None:
            return
        try:
            if self.is_alive() and os.name == "posix":
                kernel.send_signal(signal.SIGINT)
                self.join(patience)
        finally:
            kernel.kill()
            kernel.wait()


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What one run of a notebook found, whatever other runs have since put in the folder."""

    tables: list[Any]
    claims: Any
    computed: int
    reused: int


def execute(name: str, given: Mapping[str, Any], out: Path) -> Outcome:
    """Run one notebook. If it ends well, put it and its files into `out`."""
    source, display = notebooks()[name], notices.Display()
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        scratch, stage = Path(folder), Path(folder, "out")
        _write_kernel(scratch)
        with (
            (scratch / "notices").open("w+b") as inbox,
            _environment(
                JUPYTER_PATH=folder, DEAHC_NOTICES=inbox.name, **{outputs.STAGE: str(stage)}
            ),
        ):
            execution, unread, is_running = _Execution(source, given, scratch), b"", True
            execution.start()
            try:
                while is_running:
                    execution.join(0.1)
                    is_running = execution.is_alive()
                    *lines, unread = (unread + inbox.read()).split(b"\n")
                    for line in lines:
                        display.show(json.loads(line))
            finally:
                display.close()
                execution.end_kernel(patience=0.7)
        if isinstance(execution.outcome, papermill.PapermillExecutionError):
            cause = f"{execution.outcome.ename}: {execution.outcome.evalue}"
            raise RuntimeError(f"{name} stopped. {cause.removeprefix('RuntimeError: ')}")
        if isinstance(execution.outcome, BaseException):
            raise RuntimeError(f"{name} stopped. {execution.outcome!r}")
        target = stage / "notebooks" / source.relative_to(locations.shipped("notebooks"))
        write_atomically(target, _tidy(execution.outcome, not locations.is_checkout(out)))
        files = outputs.files_in(stage)
        outputs.publish(out, name, files, report=True)
        record = json.loads(files[f"{outputs.PROVENANCE}/{name}.json"])
        tables, claims = score.read_tables(stage), score.read_claims(stage)
        return Outcome(tables, claims, record["computed"], record["reused"])
