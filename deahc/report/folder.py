"""Where things are in an output folder, and reading its tables and claims back."""

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from deahc.report import text
from deahc.report.layout import Table
from deahc.verdicts.published import SECTIONS, file_stem
from deahc.verdicts.tables import COLUMNS, COUNTS

TABLES = "data/tables"
OTHER_READING = "data/tables/other_reading"
FINDINGS = "data/tables/beyond/findings_summary.csv"
TRIALS = "data/trials"
CONFIRMATION = "data/confirmation"  # the same tables with a new seed; see docs/method.md
SCORED = (*SECTIONS, "variants", "length")  # the notebooks that judge the paper's claims
# What stands for an empty field, or for a column that an earlier release did not write.
_CLAIM_WORDS = ["section", "claim", "where", "outcome", "verdict", "note", "settings", "part"]
_BLANK_CLAIM = dict.fromkeys(_CLAIM_WORDS, "") | {"sure": math.nan, "median": math.nan}
_BLANK_CLAIM |= {"role": "remark", "reading": "printed", "parts": 1}


def _read_table(path: Path) -> pd.DataFrame:
    """One that an earlier release wrote has fewer columns."""
    kinds = dict.fromkeys(COUNTS, "Int64")
    kinds |= dict.fromkeys(("problem", "algorithm", "printed", "settings"), "str")
    frame = text.read_csv(path, dtype=kinds)
    how = {"reading": frame.get("reading", "printed"), "settings": frame.get("settings", "")}
    return frame.reindex(columns=COLUMNS).assign(**how).fillna({"settings": ""})


def read_tables(out: Path, sections: Iterable[str] = SECTIONS, folder: str = TABLES) -> list[Table]:
    return [
        Table(numeral, _read_table(path))
        for section in sections
        for numeral in SECTIONS.get(section, [])
        for path in (out / folder).glob(f"{file_stem(numeral)}.csv")
    ]


def read_claims(out: Path, sections: Iterable[str] = SCORED, folder: str = TABLES) -> pd.DataFrame:
    rows = [
        _BLANK_CLAIM | row.dropna().to_dict()
        for section in sections
        for path in (out / folder).glob(f"claims_{section}.csv")
        for _, row in text.read_csv(path, dtype_backend="numpy_nullable").iterrows()
    ]
    return pd.DataFrame(rows or dict.fromkeys(_BLANK_CLAIM, ()), dtype=object)


def read_both(out: Path, sections: Iterable[str] = SCORED) -> tuple[list[Table], pd.DataFrame]:
    """The tables and the claims under both readings."""
    folders = (TABLES, OTHER_READING)
    tables = [table for folder in folders for table in read_tables(out, sections, folder)]
    return tables, pd.concat(read_claims(out, sections, folder) for folder in folders[::-1])


def read_findings(out: Path, name: str = FINDINGS) -> list[list[str]]:
    """Each with its result and its outcome."""
    return text.read_csv(out / name).to_numpy()[:, :3].tolist() if (out / name).exists() else []
