"""What the notebooks call: `Study` takes their parameters, runs their cells and writes their files.

What a released section's notebook imports keeps working, so that users' copies do.
"""

from deahc.algorithms.methods import METHODS
from deahc.notebook.kernel import answer_here
from deahc.notebook.study import Study
from deahc.problems.catalogue import CLASSIC, SUITE
from deahc.report.comparisons import compare
from deahc.report.effects import ratios
from deahc.report.results import CellResults

Runs = CellResults  # its name in copies of the first release's notebooks

__all__ = [
    "CLASSIC",
    "METHODS",
    "SUITE",
    "CellResults",
    "Runs",
    "Study",
    "answer_here",
    "compare",
    "ratios",
]
