"""Reading an output folder back: its tables, its claims, and the score that they add up to."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from deahc.report.agreement import NO_VERDICT, QUOTED, VERDICTS
from deahc.report.claims import NOT_TESTED, OUTCOMES
from deahc.report.layout import Table
from deahc.report.published import REPEATS_DEAHCSPX, SECTIONS, file_stem
from deahc.report.text import label

TABLES, OTHER_READING = "data/tables", "data/tables/other_reading"
SCORED = (*SECTIONS, "variants")  # the notebooks that judge the paper's claims
# What is said of one, and of any other number.
_OF_CELLS = (
    ("agrees", "agree"),
    ("is close", "are close"),
    ("is inconclusive", "are inconclusive"),
    ("differs", "differ"),
    ("has no verdict", "have no verdict"),
)
_OF_CLAIMS = (
    ("holds", "hold"),
    ("holds in part", "hold in part"),
    ("does not hold", "do not hold"),
    ("was not tested", "were not tested"),
)


def read_tables(out: Path, sections: Iterable[str] = SECTIONS, folder: str = TABLES) -> list[Table]:
    tables = []
    for numeral in (numeral for section in sections for numeral in SECTIONS.get(section, [])):
        path = out / folder / f"{file_stem(numeral)}.csv"
        if path.exists():
            counts = dict.fromkeys(("population", "successes", "trials", "stopped_early"), "Int64")
            kinds = counts | dict.fromkeys(("problem", "algorithm", "printed"), "str")
            frame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
            tables.append(Table(numeral, _with_defaults(frame, winner=False, sweep="")))
    return tables


def read_claims(out: Path, sections: Iterable[str] = SCORED, folder: str = TABLES) -> pd.DataFrame:
    paths = [out / folder / f"claims_{section}.csv" for section in sections]
    frames = [pd.read_csv(path, dtype=str) for path in paths if path.exists()]
    frames = frames or [pd.DataFrame(columns=["section", "claim", "outcome", "evidence"])]
    filled = (_with_defaults(frame.fillna(""), where="", paper_outcome="") for frame in frames)
    return pd.concat(filled, ignore_index=True)


def _with_defaults(frame: pd.DataFrame, **columns: object) -> pd.DataFrame:
    """A folder may hold sections that an earlier release wrote, with fewer columns."""
    columns |= {"reading": "printed", "settings": ""}
    return frame.assign(**{name: value for name, value in columns.items() if name not in frame})


def distinct_cells(tables: Iterable[Table]) -> pd.DataFrame:
    """The cells that were rerun, with the column that Tables VI to IX repeat counted once."""
    frames = [table.frame.assign(table=table.numeral) for table in tables]
    cells = pd.concat(frames or [pd.DataFrame(columns=["table", "algorithm", "verdict"])])
    repeats = cells.table.isin(REPEATS_DEAHCSPX) & (cells.algorithm == "DEahcSPX")
    return cells[(cells.verdict != QUOTED) & ~(repeats & (cells.table == "I").any())]


def _tally(
    things: list[str], kinds: Iterable[str], words: Iterable[tuple[str, str]], always: int
) -> str:
    counts = [(things.count(kind), forms) for kind, forms in zip(kinds, words, strict=True)]
    shown_anyway = always if any(count for count, _ in counts[:always]) else 0
    return ", ".join(f"{c} {w[c != 1]}" for k, (c, w) in enumerate(counts) if c or k < shown_anyway)


def cell_score(tables: Iterable[Table]) -> str:
    verdicts = list(distinct_cells(tables).verdict)
    tally = _tally(verdicts, (*VERDICTS, NO_VERDICT), _OF_CELLS, len(VERDICTS))
    return f"Of {len(verdicts)} cell{'s' * (len(verdicts) != 1)}, {tally or 'none was run'}."


def claim_score(outcomes: Iterable[str]) -> str:
    found = list(outcomes)
    tally = _tally(found, (*OUTCOMES, NOT_TESTED), _OF_CLAIMS, len(OUTCOMES))
    return f"Of {len(found)} claim{'s' * (len(found) != 1)}, {tally or 'none was tested'}."


def run_alike(tables: Iterable[Table]) -> dict[str, list[Table]]:
    """The tables in sets that were run alike, each under a label that says how."""
    alike: dict[str, list[Table]] = {}
    for table in tables:
        for how in (
            table.frame[["reading", "settings"]].head(1).astype(object).fillna("").to_numpy()
        ):
            alike.setdefault(label(*how), []).append(table)
    return alike


def scores(tables: Iterable[Table], claims: pd.DataFrame) -> dict[str, str]:
    found = {how: cell_score(some) for how, some in run_alike(tables).items()}
    for how, some in claims.groupby(["reading", "settings"], sort=False):
        found[label(*how)] = f"{found.get(label(*how), '')} {claim_score(some.outcome)}".strip()
    return found
