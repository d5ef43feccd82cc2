"""Which notebooks there are, and which parameters each takes."""

import ast
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deahc import checks, locations
from deahc.experiments import cluster
from deahc.notebook import parameters
from deahc.notebook.settings import Settings


def notebooks() -> dict[str, Path]:
    """Each notebook by its name, such as "V-C" or "readings"; the paper's come first."""
    folder = locations.shipped("notebooks")
    paths = [*sorted(folder.glob("*.ipynb")), *sorted(folder.glob("beyond/*.ipynb"))]
    return {path.stem.partition("_")[0]: path for path in paths}


def defaults_of(path: Path) -> dict[str, Any]:
    """The parameters cell as it was last saved."""
    cells = json.loads(path.read_bytes())["cells"]
    source = next(c["source"] for c in cells if "parameters" in c["metadata"].get("tags", []))
    lines: list[Any] = ast.parse("".join(source)).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}


def share_out(names: list[str], given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The parameters that each of these notebooks takes, once all are known to be workable."""
    defaults = {name: defaults_of(notebooks()[name]) for name in names}
    valid = list(dict.fromkeys(key for some in defaults.values() for key in some))
    values = parameters.convert({checks.one_of("parameter", k, valid): v for k, v in given.items()})
    shares = {n: {k: v for k, v in values.items() if k in defaults[n]} for n in names}
    for name, share in shares.items():
        Settings(name, defaults[name] | share)
    cluster.check(values.get("scheduler"))
    return shares
