"""Progress bars and notices would differ from the committed notebooks' outputs under nbval."""

import os

os.environ["DEAHC_QUIET"] = "1"
