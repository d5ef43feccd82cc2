"""All that a section's notebook imports, which docs/code.md lists."""

from deahc.algorithms.methods import METHODS
from deahc.notebook.kernel import answer_here
from deahc.notebook.study import Study
from deahc.problems.catalogue import SUITE, table_x_problems, table_xi_problems
from deahc.verdicts.effects import SIMILAR, Effects, Wording, draws, growth, medians, ratios
from deahc.verdicts.results import CellResults
from deahc.verdicts.tables import t_tests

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
