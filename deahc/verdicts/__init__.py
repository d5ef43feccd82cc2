"""Pure functions of the trials: tests, ranks, effects, claims, and our numbers by the paper's."""
