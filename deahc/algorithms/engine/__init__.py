"""The machinery of a run. Begin with `run.evaluate`, the one place that counts evaluations."""
