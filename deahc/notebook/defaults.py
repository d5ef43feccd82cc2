"""What each notebook's parameters are as committed, and which extra packages it needs.

A notebook's own cell cannot serve for this, because a user may have edited it.
"""

from importlib.util import find_spec
from typing import Any

from deahc.problems.catalogue import SUITE

_USUAL = {
    "trials": None,
    "functions": SUITE,
    "bbob_functions": "all",
    "algorithms": "DE, DEahcSPX",
    "dimension": 30,
    "dimensions": "10, 50, 100, 200",
    "population": 30,
    "populations": "50, 100, 200, 300",
    "n_p": "4, 5, 6, 8, 10, 12, 15",
    "F": 0.9,
    "Cr": 0.9,
    "reading": None,
    "boundary": "paper",
    "budget_scale": 1,
    "seed": 2008,
}
_OWN: dict[str, dict[str, Any]] = {
    "V-C": {"trials": 50},
    "V-D": {"trials": 50},
    "V-E": {"trials": 50},
    "V-F": {"trials": 50, "algorithms": "DEahcSPX, DEfirSPX, DExhcSPX"},
    "V-G": {"functions": "all", "algorithms": "DEahcSPX, MGG+UNDX, G3+PCX, MGG+SPX, G3+SPX"},
    "V-H": {"algorithms": "DESP, DESPahcSPX"},
    "bbob": {"trials": 10, "dimensions": "5, 10, 20"},
    "benchmark": {"trials": 9, "functions": "ros ras ack grw sch"},
    "readings": {"functions": "all", "seed": 2026},
    "rivals": {"functions": "all"},
    "tutorial": {"seed": 1},
    "variants": {"trials": 25},
}
_PEERS = {"today": ["cma"], "bbob": ["ioh", "cma", "pygmo"], "benchmark": ["pygmo", "pymoo"]}


def defaults(notebook: str) -> dict[str, Any]:
    return _USUAL | _OWN.get(notebook, {})


def check_peers(notebook: str) -> None:
    if missing := [name for name in _PEERS.get(notebook, []) if not find_spec(name)]:
        advice = 'pip install ".[peers]" in a clone'
        advice += "; off Linux, pygmo comes from conda" if "pygmo" in missing else ""
        raise ImportError(f"{notebook} needs {', '.join(missing)}: {advice}")
