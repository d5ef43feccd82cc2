"""Taking a search's state from a file. Compiled code trusts its sizes and indices, and a file from
version 0.1.0 has no digest to vouch for them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from deahc.algorithms.engine.run import Run
from deahc.algorithms.engine.search import Search
from deahc.compiled.stream import POOL

Arrays = Mapping[str, Any]


def _range_of(name: str, fields: Arrays, run: Run) -> Any:
    """A field that is only counted or compared, or written before it is read, may be anything."""
    owner, _, field = name.rpartition(".")
    ranges = {
        "run.size": (run.last_size if run.size else 0, run.first_size),
        "given": (0, run.first_size),
        "evaluations": (0, run.budget),
        "marked": (0, len(run.marks)),
        "dimension": (run.dimension, run.dimension),
        "used": (0, POOL),
        "normals_used": (0, len(run.stream.normals)),
        "chosen": (0, run.first_size - 1),
        "order": (0, fields[name].size - 1),
        "central": (0, 1),
        # L-SHADE's memory and archive
        "kept_F": (0, 1),
        "slot": (0, 5),
        "sums": (0, 0),
        "archived": (0, 2.6 * run.size + 0.5),
        "begins": (0, run.evaluations),
        "ends": (fields.get(f"{owner}.begins", 0) + 1, run.budget),
        # `auto` and the polish
        "stage": (0, 2),
        "rise": (0, 2),
        "cycles": (0, 1000),
        "state.strategy.size": (0, 15 * run.dimension),
    }
    return ranges.get(name, ranges.get(field))


def restore(search: Search, arrays: Arrays, names: Iterable[str]) -> None:
    """Take these fields from `arrays`. Raises ValueError if it is not safe to go on from them."""
    fields = search.snapshot()
    for name in names:
        if (arrays[name].shape, arrays[name].dtype) != (fields[name].shape, fields[name].dtype):
            raise ValueError(f"{name} cannot be as it is")
        fields[name] = arrays[name]
    search.restore(fields)
    for name, value in fields.items():
        ends = _range_of(name, fields, search.run)
        if ends and not np.all((ends[0] <= value) & (value <= ends[1])):
            raise ValueError(f"{name} cannot be as it is")
