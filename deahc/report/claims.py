"""Whether what the paper says in words holds on our own runs."""

import dataclasses
from collections.abc import Iterable

import pandas as pd

OUTCOMES = ("holds", "holds in part", "does not hold")
NOT_TESTED = "not tested"


@dataclasses.dataclass(frozen=True, repr=False)
class Claim:
    claim: str
    outcome: str
    evidence: str

    def __repr__(self) -> str:
        return f"{self.outcome.upper()}: {self.claim}\n  {self.evidence}"


def assess(claim: str, cases: "pd.Series[bool] | dict[str, bool]", numbers: object = "") -> Claim:
    """A claim holds if it is true in every case, and in part if it is true in at least half."""
    truths = dict(cases.items())
    failed = [str(case) for case, is_true in truths.items() if not is_true]
    if not truths:
        return Claim(claim, NOT_TESTED, "These parameters leave out the runs that it needs.")
    outcome = OUTCOMES[0 if not failed else 1 if 2 * len(failed) <= len(truths) else 2]
    evidence = f"True in {len(truths) - len(failed)} of {len(truths)} cases"
    if 0 < len(failed) <= 10:
        evidence += f"; not for {', '.join(failed)}"
    numbers = str(numbers)
    return Claim(
        claim, outcome, f"{evidence}. {numbers[:1].upper()}{numbers[1:]}".rstrip(". ") + "."
    )


def caveat(changed: Iterable[str]) -> str:
    """What to say beside an outcome when the user has set these parameters."""
    names = ", ".join(changed)
    return f"That is with your parameters ({names}), not the defaults." if names else ""
