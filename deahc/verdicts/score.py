"""What the entries' verdicts and the claims' outcomes add up to."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from deahc.verdicts.agreement import NO_VERDICT, QUOTED
from deahc.verdicts.published import REPEATS_DEAHCSPX
from deahc.verdicts.results import grouped
from deahc.verdicts.rule import HOLDS, IN_PART, INCONCLUSIVE, NOT_TESTED, REFUTED
from deahc.words import label, listed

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
    INCONCLUSIVE: ("is inconclusive", "are inconclusive"),  # of an entry too
    NO_VERDICT: ("has no verdict", "have no verdict"),
    NOT_TESTED: ("was not tested", "were not tested"),
    ELSEWHERE: ("has more parts in other sections", "have more parts in other sections"),
}
_WEAKEST_FIRST = [REFUTED, NOT_TESTED, ELSEWHERE, INCONCLUSIVE, IN_PART, HOLDS]


def each_part(claims: pd.DataFrame) -> pd.DataFrame:
    """Each part of each claim once: under the printed reading, where that was run."""
    has_printed = (claims.reading == "printed").groupby(claims.section).transform("any")
    return claims[(claims.reading == "printed") | ~has_printed.astype(bool)]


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


def distinct_entries(tables: Iterable[Any]) -> pd.DataFrame:
    """Those that were rerun, with the column that Tables VI to IX repeat counted once."""
    entries = pd.concat(table.frame.assign(table=table.numeral) for table in tables)
    repeats = entries.table.isin(REPEATS_DEAHCSPX) & (entries.algorithm == "DEahcSPX")
    return entries[(entries.verdict != QUOTED) & ~(repeats & (entries.table == "I").any())]


def tally(judgements: Iterable[str], noun: str) -> str:
    """A sentence such as: Of 9 entries, 8 agree and 1 is close."""
    found = list(judgements)
    counts = {kind: found.count(kind) for kind in _VERBS if kind in found}
    nouns = f"{noun}s".replace("ys", "ies")
    if len(found) < 2:
        return f"The one {noun} {_VERBS[found[0]][0]}." if found else f"No {noun} was run."
    if len(counts) == 1:
        every = "Both" if len(found) == 2 else f"All {len(found)}"
        return f"{every} {nouns} {_VERBS[found[0]][1]}."
    parts = [f"{count} {_VERBS[kind][count > 1]}" for kind, count in counts.items()]
    return f"Of {len(found)} {nouns}, {listed(parts)}."


def claim_score(claims: pd.DataFrame) -> str:
    """The main claims and the remarks are counted apart."""
    roles = claims.groupby("role").outcome
    return " ".join(tally(outcomes, ROLES[str(role)]) for role, outcomes in roles)


def scores(tables: Iterable[Any], claims: pd.DataFrame) -> dict[str, str]:
    """Under a label that says how they were run. The printed reading's come first."""
    alike = grouped(tables, "label")
    found = {how: tally(distinct_entries(alike[how]).verdict, "entry") for how in alike if how}
    if len(claims):
        for (reading, settings), some in counted(claims).groupby(["reading", "settings"]):
            how = label(str(reading), str(settings))
            found[how] = f"{found.get(how, '')} {claim_score(some)}".strip()
    return dict(sorted(found.items(), reverse=True))
