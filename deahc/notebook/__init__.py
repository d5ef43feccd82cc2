"""What the notebooks call: `Study` takes their parameters, runs their cells and writes their files.

These names serve the notebooks of the same release. The stable interface is the notebooks'
parameters and what `deahc` itself exports.
"""

from deahc.algorithms.methods import METHODS
from deahc.notebook.study import Study
from deahc.problems.catalogue import CLASSIC, SUITE
from deahc.report.comparisons import compare
from deahc.report.results import Runs

__all__ = ["CLASSIC", "METHODS", "SUITE", "Runs", "Study", "compare"]
