"""Whether what the paper says in words holds. docs/method.md states the rule."""

import dataclasses
import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from deahc.report import text
from deahc.report.effects import Effects, Test, reported
from deahc.report.layout import Table
from deahc.report.results import CellResults

OUTCOMES = HOLDS, IN_PART, REFUTED = ("holds", "holds in part", "does not hold")
NOT_TESTED = "not tested"
FEWEST_TRIALS = 20
_NAMED = 8  # the most cases that the evidence lists


@dataclasses.dataclass(frozen=True)
class Finding:
    """How a claim fares on one set of numbers."""

    outcome: str
    evidence: str
    true_in: int | None = None  # the cases whose estimate is as claimed
    cases: int | None = None
    effect: str = ""
    sure: float | None = None


def _outcomes(effects: Effects, in_general: bool) -> tuple[Any, Any, Any]:
    """The outcome in the data and in each resample, and which cases are for and against."""
    logs = np.log([*effects.cases.values(), effects.median])
    with np.errstate(divide="ignore"):
        floor, ceiling = np.log(effects.claimed)
    moves = logs - np.median(logs[:, 1:], axis=1, keepdims=True)  # of an interval, in each resample
    moves[:, 0] = 0
    low, high = np.quantile(logs[:, 1:], [0.005, 0.995], axis=1)[..., None] + moves
    inside, outside = (low > floor) & (high < ceiling), (high < floor) | (low > ceiling)
    pro, con = inside[:-1].sum(axis=0), outside[:-1].sum(axis=0)
    too_many = (10 * con > len(effects.cases)) & (not in_general)
    is_refuted = (outside[-1] & ((con > pro) | (pro == 0))) | (too_many & (pro == 0))
    holds = inside[-1] & ((pro > con) | (con == 0)) & ~too_many
    outcomes = np.select([is_refuted, holds, pro > 0], [REFUTED, HOLDS, IN_PART], NOT_TESTED)
    return outcomes, inside[:-1, 0], outside[:-1, 0]


def assess(effects: Effects, in_general: bool = False, obstacle: str = "") -> Finding:
    """`obstacle` is a reason to give no outcome, whatever the effects are."""
    if not effects.cases:
        return Finding(NOT_TESTED, "These parameters leave out the runs that it needs.")
    outcomes, pro, con = _outcomes(effects, in_general)
    floor, ceiling = effects.claimed
    true_in = sum(floor < found[0] < ceiling for found in effects.cases.values())
    count, names = len(effects.cases), np.array(list(effects.cases))
    against = f" ({'; '.join(names[con])})" if 0 < con.sum() <= _NAMED else ""
    limits = [f"above {floor:g}"] * (floor > 0) + [f"below {ceiling:g}"] * (ceiling < np.inf)
    evidence = (
        f"True in {true_in} of {count} cases: clearly so in {pro.sum()}, clearly not in "
        f"{con.sum()}{against}. The median of {effects.what} is {effects}, and the claim puts it "
        f"{' and '.join(limits)}."
    )
    if not obstacle and outcomes[0] == NOT_TESTED:
        obstacle = "The trials are too few to tell."
    if obstacle:
        return Finding(NOT_TESTED, f"{obstacle} {evidence}", true_in, count, str(effects))
    sure = round(float((outcomes[1:] == outcomes[0]).mean()), 2)
    evidence += f" {sure:.0%} of the resamples give this outcome."
    return Finding(str(outcomes[0]), evidence, true_in, count, str(effects), sure)


def on_runs(
    runs: CellResults,
    test: Test,
    numerals: Iterable[str],
    tables: Iterable[Table],
    in_general: bool = False,
    rivals: Iterable[str] = (),
) -> Finding:
    """The columns that these `numerals` quote from other papers stand beside our runs. `tables`
    show whether the `rivals` were reproduced."""
    obstacle, frames = "", [table.frame.dropna(subset="paper_mean") for table in tables]
    for rival in rivals:
        verdicts = [v for frame in frames for v in frame.verdict[frame.algorithm == rival]]
        if 2 * (agreeing := verdicts.count("agrees")) <= len(verdicts):
            obstacle = f"Our {rival} agrees with only {agreeing} of {len(verdicts)} printed means."
    if (fewest := min((result.count for result in runs), default=0)) < FEWEST_TRIALS:
        obstacle = f"It takes {FEWEST_TRIALS} trials to judge a claim, and there are {fewest}."
    quoted = reported(numerals).where(population=None)
    return assess(test(CellResults([*runs, *quoted]) if runs else runs), in_general, obstacle)


def on_paper(
    runs: CellResults, test: Test, numerals: Iterable[str], in_general: bool
) -> Finding | None:
    """From what the paper prints of the same cells, if it prints any."""
    ours = {(r.problem, r.algorithm, r.dimension) for r in runs}
    printed = CellResults(
        r
        for r in reported(numerals)
        if r.population is None or (r.problem, r.algorithm, r.dimension) in ours
    )
    effects = test(printed)
    return assess(effects, in_general) if effects.cases else None


@dataclasses.dataclass(frozen=True, repr=False)
class Claim:
    claim: str
    where: str
    findings: dict[str, Finding]  # by reading; the first is the one that was run
    paper: Finding | None = None  # from its own numbers, if it prints them
    settings: str = ""  # those that the user changed

    @property
    def outcome(self) -> str:
        return next(iter(self.findings.values())).outcome

    @property
    def evidence(self) -> str:
        return next(iter(self.findings.values())).evidence

    def row(self, reading: str) -> dict[str, Any]:
        paper = dataclasses.asdict(self.paper or Finding("", ""))
        theirs = {f"paper_{name}": paper[name] for name in ("outcome", "true_in", "cases")}
        ours = dataclasses.asdict(self.findings[reading])
        return {"claim": self.claim, "where": self.where} | ours | theirs

    def _lines(self) -> list[tuple[str, str]]:
        lines = [(text.label(k, self.settings), found) for k, found in self.findings.items()]
        lines += [("The paper's own numbers", self.paper)] if self.paper else []
        brief = "True in {0.true_in} of {0.cases} cases; the median is {0.effect}."
        return [
            (f"{source}: {f.outcome}.", brief.format(f) if k and f.sure else f.evidence)
            for k, (source, f) in enumerate(lines)
        ]

    def _repr_html_(self) -> str:
        items = "".join(
            f"<li><b>{html.escape(k)}</b> {html.escape(v)}</li>" for k, v in self._lines()
        )
        where = f" ({html.escape(self.where)})" if self.where else ""
        return f"<p><i>{html.escape(self.claim)}</i>{where}</p><ul>{items}</ul>"

    def __repr__(self) -> str:
        return "\n  ".join([f"{self.outcome.upper()}: {self.claim}", *map(" ".join, self._lines())])


def summary(claims: Sequence[Claim], scores: Mapping[str, str]) -> str:
    """A section's answer in Markdown. Its first claim is its main one."""
    if not claims:
        return ""
    main, readings = (
        claims[0],
        [k for k in claims[0].findings if all(k in c.findings for c in claims)],
    )
    lines = [f"**The main claim's outcome is *{main.outcome}*.** {text.markdown(main.claim)}"]
    lines += [text.markdown(main.evidence), ""]
    lines += [f"- **{text.markdown(how)}.** {found}" for how, found in scores.items()]
    rows = [["The paper says", *(f"{reading.capitalize()} reading" for reading in readings)]]
    rows += [["---"] * len(rows[0])]
    rows += [[text.markdown(c.claim), *(c.findings[k].outcome for k in readings)] for c in claims]
    return "\n".join([*lines, "", *(f"| {' | '.join(row)} |" for row in rows)])


def count_truths(cases: Any, numbers: object) -> Finding:
    """For a statement whose cases are plainly true or false: it holds if all are true, and in
    part if at least half are."""
    truths = dict(cases.items())
    failed = [str(case) for case, is_true in truths.items() if not is_true]
    if not truths:
        return assess(Effects({}, ""))
    outcome = OUTCOMES[0 if not failed else 1 if 2 * len(failed) <= len(truths) else 2]
    evidence = f"True in {len(truths) - len(failed)} of {len(truths)} cases"
    if 0 < len(failed) <= _NAMED:
        evidence += f"; not for {', '.join(failed)}"
    numbers = str(numbers)
    evidence = f"{evidence}. {numbers[:1].upper()}{numbers[1:]}".rstrip(". ") + "."
    return Finding(outcome, evidence, len(truths) - len(failed), len(truths))
