"""For each Python that the tests start. Looking for garbage among all that numba, SciPy and pandas
define, while they load and again at the exit, is a quarter of a short process's time."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
