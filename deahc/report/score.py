"""Reading an output folder back: its tables, its claims, and the score that they add up to."""

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from deahc.report import text
from deahc.report.agreement import NO_VERDICT, QUOTED
from deahc.report.layout import Table
from deahc.report.published import REPEATS_DEAHCSPX, SECTIONS, file_stem
from deahc.report.results import grouped
from deahc.report.rule import HOLDS, IN_PART, INCONCLUSIVE, NOT_TESTED, REFUTED
from deahc.report.tables import COLUMNS, COUNTS

TABLES = "data/tables"
OTHER_READING = "data/tables/other_reading"
CONFIRMATION = "data/confirmation"  # the same tables with a new seed; see docs/method.md
SCORED = (*SECTIONS, "variants", "length")  # the notebooks that judge the paper's claims
ROLES = {"main": "main claim", "remark": "remark"}  # main: in the abstract or the conclusions
ELSEWHERE = "needs other sections"  # the outcome of a claim of which only some parts are at hand
# What is said of one, and of several.
_VERBS = {
    "agrees": ("agrees", "agree"),
    "close": ("is close", "are close"),
    "differs": ("differs", "differ"),
    HOLDS: ("holds", "hold"),
    IN_PART: ("holds in part", "hold in part"),
    REFUTED: ("does not hold", "do not hold"),
    INCONCLUSIVE: ("is inconclusive", "are inconclusive"),  # of a cell too
    NO_VERDICT: ("has no verdict", "have no verdict"),
    NOT_TESTED: ("was not tested", "were not tested"),
    ELSEWHERE: ("needs other sections too", "need other sections too"),
}
_WEAKEST_FIRST = [REFUTED, NOT_TESTED, ELSEWHERE, INCONCLUSIVE, IN_PART, HOLDS]
# What stands for an empty field, or for a column that an earlier release did not write.
_CLAIM_WORDS = ["section", "claim", "where", "outcome", "verdict", "evidence", "note", "settings"]
_CLAIM_WORDS += ["part", "tables", "paper_outcome"]
_CLAIM_NUMBERS = ["median", "low", "high", "floor", "ceiling", "paper_median"]
_CLAIM_NUMBERS += ["low_over_cases", "high_over_cases", "cases"]
_BLANK_CLAIM = dict.fromkeys(_CLAIM_WORDS, "") | dict.fromkeys(_CLAIM_NUMBERS, math.nan)
_BLANK_CLAIM |= {"role": "remark", "reading": "printed", "parts": 1, "fitted": False}


def _read_table(path: Path) -> pd.DataFrame:
    """One that an earlier release wrote has fewer columns."""
    kinds = dict.fromkeys(COUNTS, "Int64")
    kinds |= dict.fromkeys(("problem", "algorithm", "printed"), "str")
    frame = text.read_csv(path, dtype=kinds)
    reading = frame.get("reading", "printed")
    return frame.reindex(columns=[*COLUMNS, "settings"]).assign(reading=reading)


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


def read_both(out: Path) -> tuple[list[Table], pd.DataFrame]:
    """The tables and the claims under both readings. A claim's printed row comes first."""
    folders = (TABLES, OTHER_READING)
    tables = [table for folder in folders for table in read_tables(out, folder=folder)]
    claims = pd.concat(read_claims(out, folder=folder) for folder in folders)
    claims["place"] = pd.factorize(claims.claim)[0]
    claims["part_place"] = pd.factorize(claims.part)[0]
    order = ["place", "part_place", "reading"]
    return tables, claims.sort_values(order, ascending=[True, True, False], ignore_index=True)


def each_part(claims: pd.DataFrame) -> pd.DataFrame:
    """Each part of `read_both`'s claims once: under the printed reading, where that was run."""
    return claims.drop_duplicates(["claim", "part"])


def counted(claims: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim: that of its weakest part."""
    rows = []
    for _, parts in each_part(claims).groupby("claim", sort=False):
        weakest = min(
            parts.to_dict("records"), key=lambda row: _WEAKEST_FIRST.index(row["outcome"])
        )
        if len(parts) < weakest["parts"]:
            weakest["outcome"] = min(weakest["outcome"], ELSEWHERE, key=_WEAKEST_FIRST.index)
        rows.append(weakest)
    return pd.DataFrame(rows, columns=claims.columns)


def distinct_cells(tables: Iterable[Table]) -> pd.DataFrame:
    """The cells that were rerun, with the column that Tables VI to IX repeat counted once."""
    frames = [table.frame.assign(table=table.numeral) for table in tables]
    cells = pd.concat(frames or [pd.DataFrame(columns=["table", "algorithm", "verdict"])])
    repeats = cells.table.isin(REPEATS_DEAHCSPX) & (cells.algorithm == "DEahcSPX")
    return cells[(cells.verdict != QUOTED) & ~(repeats & (cells.table == "I").any())]


def tally(judgements: Iterable[str], noun: str) -> str:
    """A sentence such as: Of 9 cells, 8 agree and 1 is close."""
    found = list(judgements)
    counts = {kind: found.count(kind) for kind in _VERBS if kind in found}
    if not found:
        return f"No {noun} was run."
    if len(found) == 1:
        return f"The one {noun} {_VERBS[found[0]][0]}."
    if len(counts) == 1:
        every = "Both" if len(found) == 2 else f"All {len(found)}"
        return f"{every} {noun}s {_VERBS[found[0]][1]}."
    parts = [f"{count} {_VERBS[kind][count > 1]}" for kind, count in counts.items()]
    return f"Of {len(found)} {noun}s, {text.listed(parts)}."


def cell_score(tables: Iterable[Table]) -> str:
    return tally(distinct_cells(tables).verdict, "cell")


def claim_score(claims: pd.DataFrame) -> str:
    """The main claims and the remarks are counted apart."""
    roles = claims.groupby("role").outcome
    return " ".join(tally(outcomes, ROLES[str(role)]) for role, outcomes in roles)


def run_alike(tables: Iterable[Table]) -> dict[str, pd.DataFrame]:
    """The distinct cells of the tables that were run alike, under a label that says how."""
    return {how: distinct_cells(some) for how, some in grouped(tables, "label").items() if how}


def scores(tables: Iterable[Table], claims: pd.DataFrame) -> dict[str, str]:
    found = {how: tally(cells.verdict, "cell") for how, cells in run_alike(tables).items()}
    if len(claims):
        for (reading, settings), some in counted(claims).groupby(["reading", "settings"]):
            how = text.label(str(reading), str(settings))
            found[how] = f"{found.get(how, '')} {claim_score(some)}".strip()
    return found
