"""All that a section's notebook imports, which docs/notebooks.md lists.

What a released section's notebook imports keeps working too, so that users' copies do.
"""

from deahc.algorithms.methods import METHODS
from deahc.notebook.kernel import answer_here
from deahc.notebook.study import Study
from deahc.problems.catalogue import CLASSIC as CLASSIC
from deahc.problems.catalogue import SUITE, table_x_problems, table_xi_problems
from deahc.report.comparisons import compare as compare
from deahc.report.effects import SIMILAR, Effects, Wording, draws, growth, medians, ratios
from deahc.report.results import CellResults
from deahc.report.tables import t_tests

Runs = CellResults  # its name in copies of version 0.1.0's notebooks

__all__ = [
    "METHODS",
    "SIMILAR",
    "SUITE",
    "CellResults",
    "Effects",
    "Study",
    "Wording",
    "answer_here",
    "draws",
    "growth",
    "medians",
    "ratios",
    "t_tests",
    "table_x_problems",
    "table_xi_problems",
]
