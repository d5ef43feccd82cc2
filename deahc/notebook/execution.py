"""Running the notebooks through papermill, in this interpreter's environment."""

import json
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Mapping
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from deahc import checks, locations
from deahc.files import write_atomically
from deahc.notebook import outputs, parameters
from deahc.notebook.folders import OutputFolder
from deahc.notebook.index import defaults, notebooks
from deahc.notebook.settings import Settings
from deahc.report import folder, page, provenance
from deahc.trials import cluster
from deahc.trials.failures import without_paths

_KERNEL = "deahc-reproduce"
_LONGEST_SOCKET = 90  # bytes in the path of a Unix socket's folder
_SAVING_SECONDS = 0.7
# An output folder has only the notebooks, so a link to any other file becomes text there.
_LINK_TO_CLONE = re.compile(r"\[([^][]*)\]\((?![^)]*\.ipynb|#)[^):]*\)")


def share_out(names: list[str], given: Mapping[str, Any]) -> dict[Settings, dict[str, Any]]:
    """Each notebook's settings, and all its parameters, once all are known to work. They are all
    passed on, since a user may have saved other values in the notebook's file."""
    valid = [key for name in names for key in defaults(name)]
    values = parameters.convert({checks.one_of("parameter", k, valid): v for k, v in given.items()})
    shares = {}
    for name in names:
        share = {key: values.get(key, default) for key, default in defaults(name).items()}
        shares[Settings(name, share)] = share
    cluster.check(values.get("scheduler"))
    return shares


def _kernel_manager(scratch: Path, stage: Path) -> AsyncKernelManager:
    """A kernel of this interpreter, since a user's `python3` may belong to another environment."""
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {
        "argv": [*argv, "--log-level=ERROR", "--HistoryManager.hist_file=:memory:"],
        "display_name": _KERNEL,
        "language": "python",
        "env": {
            outputs.STAGE: str(stage).replace("$", "$$"),  # Jupyter takes it for a template
            "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # or ipykernel 6 warns about its debugger
        },
    }
    write_atomically(scratch / _KERNEL / "kernel.json", json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(scratch)])
    manager = AsyncKernelManager(kernel_name=_KERNEL, kernel_spec_manager=specs)
    manager.connection_file = str(scratch / "connection.json")
    if os.name == "posix" and len(bytes(scratch)) <= _LONGEST_SOCKET:
        manager.transport = "ipc"  # no ports, so runs that start together cannot clash
        manager.ip = str(scratch / "k")
    return manager


def _tidy(notebook: Any, is_refresh: bool) -> str:
    """The notebook without times and paths, or warnings, which quote the user's code."""
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.tags else {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in filter(lambda output: "text" in output, cell.outputs):
                output.text = without_paths(output.text)
        elif not is_refresh:
            cell.source = _LINK_TO_CLONE.sub(r"\1", cell.source)
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    language = {"name": "python", "file_extension": ".py", "nbconvert_exporter": "python"}
    notebook.metadata = {"kernelspec": kernel, "language_info": language}
    return str(nbformat.writes(nbformat.from_dict(notebook))) + "\n"


def _run(source: Path, given: Mapping[str, Any], manager: AsyncKernelManager) -> Any:
    """The executed notebook. papermill works in another thread, so that this one takes Ctrl-C."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    notebook = nbformat.read(source, as_version=4)  # braces in a path would be taken for a template
    options = {"progress_bar": False, "request_save_on_cell_execute": False, "km": manager}
    options["stderr_file"] = sys.stderr
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            done = papermill.execute_notebook(
                notebook, None, dict(given), kernel_name=_KERNEL, **options
            )
            outcome.set_result(done)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while not outcome.done():
            wait([outcome], timeout=0.1)
        return outcome.result()
    finally:
        if kernel := getattr(manager.provisioner, "process", None):
            try:
                if not outcome.done() and os.name == "posix":
                    kernel.send_signal(signal.SIGINT)  # so that it saves what has finished
                    wait([outcome], timeout=_SAVING_SECONDS)
            finally:
                kernel.kill()
                kernel.wait()


class Outcome(NamedTuple):
    """What one run of a notebook found, whatever other runs have since put in the folder."""

    tables: list[Any]
    claims: Any
    findings: list[list[str]]
    record: dict[str, Any]


def execute(settings: Settings, given: Mapping[str, Any]) -> Outcome:
    """Run one notebook. If it ends well, put it and its files into the output folder."""
    name = settings.notebook
    source = notebooks()[name]
    out = settings.folder
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch, "out")
        stage.with_suffix(".json").write_text(json.dumps(given))
        injected = {**given, **dict.fromkeys(given.keys() & parameters.PLUMBING)}
        if out.is_refresh:  # it has these in its own cell
            injected.clear()
        try:
            notebook = _run(source, injected, _kernel_manager(Path(scratch), stage))
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}".removeprefix("RuntimeError: ")
            raise RuntimeError(f"{source.name} stopped. {cause}") from None
        except Exception as error:
            raise RuntimeError(f"{source.name} stopped. {error!r}") from None
        path = "notebooks" / source.relative_to(locations.shipped("notebooks"))
        write_atomically(stage / path, _tidy(notebook, out.is_refresh))
        record = provenance.read(stage)[name]
        published = outputs.publish(out, name, outputs.files_in(stage))
        record["faults"] += published.warnings
        record["failed"] += len(published.held)
        return Outcome(*folder.read_both(stage), folder.read_findings(stage), record)


def report_name(out: OutputFolder) -> str:
    return "docs/report.html" if out.is_refresh else "report.html"


def write_report(out: OutputFolder) -> list[str]:
    """Returns warnings."""
    return outputs.publish(out, outputs.REPORT, {report_name(out): page.report(out.path)}).warnings
