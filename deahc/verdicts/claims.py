"""What the paper says in words, and how it fares on our runs and on the paper's own numbers."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from deahc import checks
from deahc.problems.catalogue import SUITE
from deahc.verdicts.effects import RESAMPLES, Effects, Test, interval, reported
from deahc.verdicts.published import NUMERALS
from deahc.verdicts.results import CellResults, grouped
from deahc.verdicts.rule import HOLDS, IN_PART, INCONCLUSIVE, NOT_TESTED, REFUTED, rule
from deahc.verdicts.score import ROLES
from deahc.verdicts.sentences import sentence
from deahc.words import listed

FEWEST_TRIALS = 20
_FITTED_RIVALS = ("MGG+UNDX", "MGG+SPX")  # their forms were chosen to match the tables
_MOST_NAMED = 5  # cases, in a sentence
_NUMBERS = ("median", "low", "high", "low_over_cases", "high_over_cases")


@dataclasses.dataclass(frozen=True)
class Finding:
    """How a claim fares on one set of numbers."""

    outcome: str
    verdict: str  # one sentence
    evidence: str = ""  # the counts behind it
    true_in: int | None = None  # the cases whose estimate is as claimed
    cases: int | None = None
    sure: float | None = None
    effects: Effects = Effects({}, "")  # noqa: RUF009

    def row(self) -> dict[str, Any]:
        effects = self.effects
        numbers = [math.nan] * len(_NUMBERS)
        if effects.cases:
            numbers = [*interval(effects.median), *interval(effects.median_over_cases)[1:]]
        row = {name: value for name, value in vars(self).items() if name != "effects"}
        row["effect"] = str(self.effects)
        for name, number in zip(_NUMBERS, numbers, strict=True):
            row[name] = float(f"{number:.3g}")
        row["floor"], row["ceiling"] = self.effects.claimed
        return row


_NOT_RUN = Finding(NOT_TESTED, "These parameters leave out the runs that it needs.")
_NOT_PRINTED = Finding("", "")  # from the paper's numbers, where it has none


def _some_of(names: Sequence[str]) -> str:
    return listed(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "others"])


def assess(
    effects: Effects, in_general: bool = False, obstacle: str = "", outcome: str = INCONCLUSIVE
) -> Finding:
    """`obstacle` is a reason to give this `outcome`, whatever the effects are."""
    if not effects.cases:
        return Finding(outcome, "Too few trials succeed to tell.") if effects.silent else _NOT_RUN
    verdict = sentence(effects.measured)
    if ties := [case for case in effects.silent if case in effects.cases]:
        verdict += f" There is no ratio for {_some_of(ties)}, which we count as a tie."
    ruling = rule(effects, in_general)
    true_in, cases = int(ruling.is_true.sum()), len(effects.cases)
    ends = zip(("above", "below"), effects.claimed, strict=True)
    limits = listed(f"{side} {end:g}" for side, end in ends if 0 < end < math.inf)
    clear = f"clearly true in {ruling.clearly_for}, and clearly false in {ruling.clearly_against}"
    evidence = (
        f"The ratio is {effects.what.rstrip(',')}. The claim needs it to be {limits}. "
        f"That is true in {true_in} of {cases} cases: {clear}. The median is {effects}."
    )
    if obstacle:
        verdict = f"{obstacle} {verdict}"
        return Finding(outcome, verdict, f"{obstacle} {evidence}", true_in, cases, None, effects)
    exceptions = np.array(list(effects.cases))[~ruling.is_true]
    if ruling.outcome in (HOLDS, IN_PART) and 0 < len(exceptions) <= _MOST_NAMED:
        verdict += f" The claim misses on {listed(exceptions)}."
    evidence += f" {ruling.sure:.0%} of the resamples give this outcome."
    return Finding(ruling.outcome, verdict, evidence, true_in, cases, ruling.sure, effects)


def _unreproduced(rivals: Iterable[str], tables: Iterable[pd.DataFrame]) -> str:
    frames = [table.dropna(subset="paper_mean") for table in tables]
    for rival in rivals:
        verdicts = [v for frame in frames for v in frame.verdict[frame.algorithm == rival]]
        agreeing = verdicts.count("agrees")
        if not verdicts:
            return f"Our {rival} has no printed mean here to be checked against."
        if 2 * agreeing <= len(verdicts):
            return f"Our {rival} agrees with only {agreeing} of {len(verdicts)} printed means."
    return ""


def count_truths(cases: Any, numbers: object) -> Finding:
    """For a statement whose cases are plainly true or false: it holds if all are true, and in
    part if at least half are."""
    if not len(cases):
        return _NOT_RUN
    failed = [str(case) for case, is_true in cases.items() if not is_true]
    true_in = len(cases) - len(failed)
    outcome = HOLDS
    verdict = f"True in {true_in} of {len(cases)} cases"
    if failed:
        outcome = IN_PART if true_in >= len(failed) else REFUTED
    if 0 < len(failed) <= _MOST_NAMED:
        verdict += f"; not for {listed(failed)}"
    evidence = f"{verdict}. {numbers}".rstrip(". ")
    return Finding(outcome, f"{verdict}.", f"{evidence}.", true_in, len(cases))


@dataclasses.dataclass(repr=False)
class Claim:
    """`Study.judge` says what the fields from `tables` to `note_under` mean."""

    claim: str
    where: str
    settings: str  # those that the user changed
    tables: str = ""
    role: str = "remark"
    part: str = ""
    parts: int = 1
    in_general: bool = False
    rivals: Sequence[str] = ()
    quoted: Sequence[str] = ()
    note: str = ""
    note_under: Sequence[str] = ("inferred", "printed")
    findings: dict[str, Finding] = dataclasses.field(default_factory=dict)  # the first counts
    paper: Finding = _NOT_PRINTED  # from its own numbers

    def __post_init__(self) -> None:
        self.tables = " ".join(checks.one_of("table", k, NUMERALS) for k in self.tables.split())
        self.role = checks.one_of("role", self.role, ROLES)
        self.rivals = [self.rivals] if isinstance(self.rivals, str) else list(self.rivals)
        self.is_fitted = any(rival in _FITTED_RIVALS for rival in self.rivals)
        self.notes = {} if self.settings else dict.fromkeys(self.note_under, self.note)

    def _is_quoted(self, cell: Any) -> bool:
        return cell.population is None or cell.algorithm in self.quoted

    def on_runs(
        self,
        runs: CellResults,
        test: Test,
        tables: Iterable[pd.DataFrame],
        departures: str = "",
        left_out: Iterable[str] = (),
    ) -> Finding:
        """The quoted columns stand beside our runs. `tables` show whether the rivals were
        reproduced. `departures` are from the paper's settings, and `left_out` was not run."""
        if not runs:
            return _NOT_RUN
        ours = [result for result in runs.without(*self.quoted) if result.is_built_in]
        effects = test(CellResults([*ours, *filter(self._is_quoted, reported(self.tables))]))
        are_named = not set(SUITE) <= {result.problem for result in runs}
        if are_named and effects.cases:  # then each function counts
            ties = dict.fromkeys(effects.silent, np.ones(1 + RESAMPLES))
            effects = dataclasses.replace(effects, cases={**effects.cases, **ties})
        outcome = NOT_TESTED
        if departures:
            obstacle = f"The claim is about the paper's settings, and this run has {departures}."
        elif missing := [*left_out, *effects.missing]:
            obstacle = f"Only a part of it was run, without {_some_of(missing)}."
        elif (fewest := min(result.count for result in runs)) < FEWEST_TRIALS:
            obstacle = f"It takes {FEWEST_TRIALS} trials to judge a claim, and there are {fewest}."
            outcome = INCONCLUSIVE
        else:
            obstacle = _unreproduced(self.rivals, tables)
            outcome = INCONCLUSIVE
        return assess(effects, self.in_general, obstacle, outcome)

    def on_paper(self, runs: CellResults, test: Test) -> Finding:
        """From what the paper prints of the same cells, if it prints any."""
        ours = grouped(runs.where(is_built_in=True), "problem", "algorithm", "dimension")
        printed = CellResults(
            cell
            for cell in reported(self.tables)
            if self._is_quoted(cell) or (cell.problem, cell.algorithm, cell.dimension) in ours
        )
        effects = test(printed)
        return assess(effects, self.in_general) if effects.cases else _NOT_PRINTED

    @property
    def finding(self) -> Finding:
        return next(iter(self.findings.values()))

    @property
    def outcome(self) -> str:
        return self.finding.outcome

    @property
    def is_judged(self) -> bool:
        """Whether the rule had all that it needs."""
        is_of_truths = self.finding.cases and not self.finding.effects.cases
        return bool(is_of_truths or self.finding.sure is not None)

    def _test(self) -> tuple[Any, ...]:
        effects = self.finding.effects
        return self.where, self.part, effects.what, effects.claimed, list(effects.cases)

    def supersedes(self, earlier: "Claim") -> bool:
        """Whether it has that one's words, or its test."""
        has_its_test = bool(self.finding.effects.cases) and self._test() == earlier._test()
        return has_its_test or (self.claim, self.part) == (earlier.claim, earlier.part)

    def row(self, reading: str) -> dict[str, Any]:
        names = ("claim", "where", "role", "part", "parts", "tables")
        row = {name: getattr(self, name) for name in names} | self.findings[reading].row()
        paper = self.paper.row()
        for name in ("outcome", "true_in", "cases", "median"):
            row[f"paper_{name}"] = paper[name]
        row |= {"note": self.notes.get(reading, ""), "fitted": self.is_fitted}
        return row | {"reading": reading, "settings": self.settings}

    def __repr__(self) -> str:
        return f"{self.outcome.upper()}: {self.claim} {self.finding.verdict}"


def first_effect(claims: Iterable[Claim]) -> str:
    """In a sentence, for a run whose first claim cannot be judged."""
    shown = (claim.finding.effects for claim in claims if claim.finding.effects.cases)
    return next((sentence(effects.measured) for effects in shown), "")
