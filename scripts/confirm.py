"""Run the claims and the findings with the confirmation's seed, from an empty store, and keep their
tables and provenance in data/confirmation. docs/method.md has the plan.

python scripts/confirm.py
"""

import shutil
import sys
import tempfile
from pathlib import Path

from deahc import cli

SEED = "20261225"
NOTEBOOKS = ["V-C", "V-D", "V-E", "V-F", "V-G", "V-H", "length", "findings"]
KEPT = [
    "tables/claims_*.csv",
    "tables/table_*.csv",
    "tables/beyond/findings_*",
    "provenance/*.json",
]
FOLDER = Path(__file__).resolve().parents[1] / "data/confirmation"


def main() -> int:
    with tempfile.TemporaryDirectory() as out:
        parameters = ["-p", "seed", SEED, "-p", "reading", "printed"]
        if code := cli.main(["reproduce", *NOTEBOOKS, *parameters, "--out", out]):
            return code
        FOLDER.mkdir(exist_ok=True)
        for pattern in KEPT:
            for path in Path(out, "data").glob(pattern):
                shutil.copy(path, FOLDER)
    return 0


if __name__ == "__main__":
    sys.exit(main())
