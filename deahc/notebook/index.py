"""Which notebooks there are, which parameters each takes, and which extra packages it needs.

A user may edit a notebook's file, so nothing is read from it. A test holds this table against the
committed files.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from deahc import checks, locations
from deahc.problems.catalogue import SUITE
from deahc.verdicts.published import SECTIONS

DEFAULTS = {
    "trials": None,
    "functions": " ".join(SUITE),
    "bbob_functions": "all",
    "algorithms": "DE, DEahcSPX",
    "dimension": 30,
    "dimensions": "10, 50, 100, 200",
    "population": 30,
    "populations": "50, 100, 200, 300",
    "n_p": "4, 5, 6, 8, 10, 12, 15",
    "sizes": None,
    "F": 0.9,
    "Cr": 0.9,
    "reading": None,
    "boundary": "paper",
    "budget_scale": 1,
    "seed": 2008,
    "workers": None,
    "scheduler": None,
    "out": None,
}
_OF_ANY = "seed workers out"
_OF_RUNS = f"trials budget_scale scheduler {_OF_ANY}"
_OF_A_STUDY = f"functions {_OF_RUNS}"
_OF_A_SECTION = f"algorithms sizes F Cr reading boundary {_OF_A_STUDY}"


class Notebook(NamedTuple):
    file: str  # in notebooks/, less its suffix
    parameters: str
    defaults: Mapping[str, Any] = {}  # those that are not in DEFAULTS
    peers: Sequence[str] = ()


NOTEBOOKS = {
    "V-C": Notebook(
        "V-C_effect_of_the_local_search", f"dimension population {_OF_A_SECTION}", {"trials": 50}
    ),
    "V-D": Notebook(
        "V-D_population_size", f"dimension populations {_OF_A_SECTION}", {"trials": 50}
    ),
    "V-E": Notebook("V-E_scalability", f"dimensions {_OF_A_SECTION}", {"trials": 50}),
    "V-F": Notebook(
        "V-F_other_local_searches",
        f"dimension population {_OF_A_SECTION}",
        {"trials": 50, "algorithms": "DEahcSPX, DEfirSPX, DExhcSPX"},
    ),
    "V-G": Notebook(
        "V-G_other_algorithms",
        _OF_A_SECTION,
        {"functions": "all", "algorithms": "DEahcSPX, MGG+UNDX, G3+PCX, MGG+SPX, G3+SPX"},
    ),
    "V-H": Notebook(
        "V-H_other_studies", f"n_p {_OF_A_SECTION}", {"algorithms": "DESP, DESPahcSPX"}
    ),
    "algorithm": Notebook("algorithm", _OF_ANY),
    "bbob": Notebook(
        "beyond/bbob",
        f"bbob_functions dimensions {_OF_RUNS}",
        {"trials": 10, "dimensions": "5, 10, 20"},
        ["ioh", "cma", "pygmo"],
    ),
    "benchmark": Notebook(
        "beyond/benchmark",
        _OF_A_STUDY,
        {"trials": 9, "functions": "ros ras ack grw sch"},
        ["ioh", "pygmo", "pymoo"],
    ),
    "findings": Notebook("beyond/findings", _OF_A_STUDY),
    "length": Notebook(
        "beyond/length", _OF_A_STUDY, {"functions": "sph ros F2 F3 ack grw pn1 ras sch F10"}
    ),
    "readings": Notebook("beyond/readings", _OF_A_STUDY, {"functions": "all", "seed": 2026}),
    "rivals": Notebook("beyond/rivals", _OF_A_STUDY, {"functions": "all"}),
    "tutorial": Notebook("beyond/tutorial", f"budget_scale {_OF_ANY}", {"seed": 1}),
    "variants": Notebook(
        "beyond/variants", f"dimension F Cr reading boundary {_OF_A_STUDY}", {"trials": 25}
    ),
    "when": Notebook("beyond/when", _OF_A_STUDY),
    "why": Notebook("beyond/why", _OF_A_STUDY),
}
_MINUTES = {
    "V-C": 0.7,
    "V-D": 1.2,
    "V-E": 5,
    "V-F": 1,
    "V-G": 2.2,
    "V-H": 2,
    "length": 1.3,
    "findings": 0.6,
}


def notebooks() -> dict[str, Path]:
    """Each notebook's file by its name, such as "V-C" or "readings"; the paper's come first."""
    folder = locations.shipped("notebooks")
    return {name: folder / f"{notebook.file}.ipynb" for name, notebook in NOTEBOOKS.items()}


def named(typed: str) -> str:
    try:
        return checks.one_of("section", typed, NOTEBOOKS)
    except ValueError as error:
        advice = "For a study of your own, call deahc.compare, or copy notebooks/compare.ipynb."
        raise ValueError(f"{error}. {advice}") from None


def defaults(name: str) -> dict[str, Any]:
    """The notebook's parameters, as committed."""
    notebook = NOTEBOOKS[name]
    shared = {key: value for key, value in DEFAULTS.items() if key in notebook.parameters.split()}
    return shared | dict(notebook.defaults)


def check_peers(notebook: str) -> None:
    if missing := [name for name in NOTEBOOKS[notebook].peers if not find_spec(name)]:
        advice = 'pip install ".[peers]" in a clone'
        if "pygmo" in missing:
            advice += "; off Linux, pygmo comes from conda"
        raise ImportError(f"{notebook} needs {', '.join(missing)}: {advice}")


def by_default(given: Iterable[str]) -> list[str]:
    """The sections; and the two studies that the README's answer needs, if they can be run so."""
    valid = {key.lower() for key in defaults("findings")}
    return [*SECTIONS, "length", "findings"] if valid.issuperset(given) else list(SECTIONS)


def minutes(names: Iterable[str]) -> str:
    """How long they take, in words, if that is known."""
    total = sum(_MINUTES.get(name, math.nan) for name in names)
    return (
        f"about {total:.0f} min on two fast cores, or twice that on older ones" if total > 0 else ""
    )
