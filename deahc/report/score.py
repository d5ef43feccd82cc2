"""Reading an output folder back: its tables, its claims, and the score that they add up to."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from deahc.report.agreement import NO_VERDICT, QUOTED, VERDICTS
from deahc.report.claims import NOT_TESTED, OUTCOMES
from deahc.report.layout import Table
from deahc.report.published import NUMERALS, file_stem

SECTIONS = {
    "V-C": NUMERALS[:2],
    "V-D": NUMERALS[2:3],
    "V-E": NUMERALS[3:5],
    "V-F": NUMERALS[5:7],
    "V-G": NUMERALS[7:12],
    "V-H": NUMERALS[12:],
}
# What is said of one, and of any other number.
_OF_CELLS = (
    ("agrees", "agree"),
    ("is close", "are close"),
    ("is inconclusive", "are inconclusive"),
    ("differs", "differ"),
    ("is quoted", "are quoted"),
    ("has no verdict", "have no verdict"),
)
_OF_CLAIMS = (
    ("holds", "hold"),
    ("holds in part", "hold in part"),
    ("does not hold", "do not hold"),
    ("was not tested", "were not tested"),
)


def read_tables(out: Path, sections: Iterable[str] = SECTIONS) -> list[Table]:
    tables = []
    for numeral in (numeral for section in sections for numeral in SECTIONS[section]):
        path = out / "data" / "tables" / f"{file_stem(numeral)}.csv"
        if path.exists():
            counts = dict.fromkeys(("population", "successes", "trials", "stopped_early"), "Int64")
            kinds = counts | dict.fromkeys(("problem", "algorithm", "printed"), "str")
            frame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
            tables.append(Table(numeral, frame))
    return tables


def read_claims(out: Path, sections: Iterable[str] = SECTIONS) -> pd.DataFrame:
    paths = [out / "data" / "tables" / f"claims_{section}.csv" for section in sections]
    frames = [pd.read_csv(path) for path in paths if path.exists()]
    empty = pd.DataFrame(columns=["section", "claim", "outcome", "evidence"])
    return pd.concat(frames) if frames else empty


def count_runs(out: Path, notebooks: Iterable[str]) -> tuple[int, int]:
    """How many runs these notebooks last computed, and how many they reused."""
    records = [json.loads((out / f"data/provenance/{n}.json").read_bytes()) for n in notebooks]
    return sum(r["computed"] for r in records), sum(r["reused"] for r in records)


def _counted(count: int, forms: tuple[str, str]) -> str:
    return f"{count} {forms[count != 1]}"


def _tally(
    things: list[str], kinds: Iterable[str], words: Iterable[tuple[str, str]], always: int
) -> str:
    counts = [(things.count(kind), forms) for kind, forms in zip(kinds, words, strict=True)]
    shown_anyway = always if any(count for count, _ in counts[:always]) else 0
    return ", ".join(_counted(c, w) for k, (c, w) in enumerate(counts) if c or k < shown_anyway)


def cell_score(tables: Iterable[Table]) -> str:
    verdicts = [verdict for table in tables for verdict in table.frame.verdict]
    tally = _tally(verdicts, (*VERDICTS, QUOTED, NO_VERDICT), _OF_CELLS, len(VERDICTS))
    return f"Of {_counted(len(verdicts), ('cell', 'cells'))}, {tally or 'none was run'}."


def claim_score(outcomes: Iterable[str]) -> str:
    found = list(outcomes)
    tally = _tally(found, (*OUTCOMES, NOT_TESTED), _OF_CLAIMS, len(OUTCOMES))
    return f"Of {_counted(len(found), ('claim', 'claims'))}, {tally or 'none was tested'}."
