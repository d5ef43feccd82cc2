"""Each number in the README's findings is the one in the committed tables."""

import re

import pandas as pd
from support import ROOT

from deahc.report import score

README = " ".join((ROOT / "README.md").read_text("utf-8").split())
FOLDERS = (score.OTHER_READING, score.TABLES)  # printed, and then inferred
CLAIMS = [score.read_claims(ROOT, score.SECTIONS, folder) for folder in FOLDERS]


def listing(name, index):
    return pd.read_csv(ROOT / score.TABLES / f"{name}.csv", index_col=index)


def row(title, columns, kind):
    counts = [str((column == kind).sum()) for column in columns]
    if title.startswith("**"):
        counts = [f"**{count}**" for count in counts]
    return f"{title} | {' | '.join(counts)} |"


def the_score():
    cells = [score.distinct_cells(score.read_tables(ROOT, folder=f)).verdict for f in FOLDERS]
    yield row(
        f"**Table entries that [agree](docs/method.md), of {len(cells[0])}**", cells, "agrees"
    )
    yield row("Close", cells, "close")
    yield row("Inconclusive", cells, "inconclusive")
    yield row("[Different](docs/differences.md)", cells, "differs")
    outcomes = [claims.outcome[~claims.fitted] for claims in CLAIMS]
    yield row(f"**Claims that hold, of {len(outcomes[0])}**", outcomes, "holds")
    yield row("true of most", outcomes, "holds in part")
    yield row("Do not hold", outcomes, "does not hold")
    yield row("cannot decide", outcomes, "not tested")
    fitted = list(CLAIMS[1].outcome[CLAIMS[1].fitted])
    yield f"count {len(fitted)} more claims apart"
    yield f"{fitted.count('holds')} hold and {fitted.count('holds in part')} holds in part"
    yield f"add {len(score.read_claims(ROOT, ['variants']))} claims"


def the_findings():
    printed, inferred = CLAIMS
    main = inferred.iloc[0]
    assert printed.outcome[0] == main.outcome == "holds"
    yield "hold 99% intervals"
    yield f"On the {main.cases} functions"
    yield "saves " + re.search(r"is faster .* typically by (.*)\.", main.verdict)[1]
    refuted = [claims[claims.outcome == "does not hold"] for claims in CLAIMS]
    assert list(refuted[0].claim) == list(refuted[1].claim)
    length, lead = refuted[1].itertuples()
    assert ("adaptive length" in length.claim, "lead over the fixed" in lead.claim) == (True, True)
    yield re.search(r"to within \d+%", length.verdict)[0]
    yield re.search(r"ith 100 variables", lead.note)[0]


def the_reasons():
    """Each answer's figures are the README's, in the same order."""
    what, factor, sizes = (
        re.findall(r"\d+%|[\d.]+ \(.*?\)", answer)
        for answer in listing("beyond/why_answers", "question").answer
    )
    yield f"climb saves {what[0]} of DE's evaluations"
    yield f"three parents saves {what[1]}"
    yield "by F = 0.9"
    climbing, lowering = (int(share.rstrip("%")) for share in factor[:2])
    assert 0 < climbing - lowering < 5
    yield "lowering F to 0.8 saves nearly as much"
    yield f"needs {factor[2]} times"
    yield f"With 30 members throughout, the climb saves {sizes[0]} in 30 variables"
    yield f"and only {sizes[1]} in 100. With 100 members in 30 variables"
    yield f"converges, it saves {sizes[3]}"
    saved = 1 - listing("beyond/today_summary", "host").evaluations
    yield f"only {saved['jDE']:.0%} and {saved['L-SHADE']:.0%}"


def the_optimiser():
    at_10 = listing("beyond/bbob_scores", "method")["N = 10"]
    yield f"with 10 variables and 50,000 evaluations it reaches {at_10['auto']:.2f} of"
    yield f"IPOP-CMA-ES reaches {at_10['CMA-ES']:.2f}"
    yield f"but {listing('beyond/bbob_lead', 'over')['from f3 and f4']['CMA-ES']:.2f} of that lead"
    times = listing("beyond/benchmark_packages", 0)["times DE's"]
    yield f"{times['pygmo']:.0f} times as fast"


def unexplained(first, last, phrases):
    """The numbers between two headings that none of the phrases holds."""
    part = README[README.index(first) : README.index(last)]
    for phrase in phrases:
        assert phrase in part
        part = part.replace(phrase, "")
    return re.findall(r"\b\d[\d.,]*", re.sub(r"```.*?```|\]\(.*?\)", "", part))


def test_the_score_and_the_findings():
    phrases = [*the_score(), *the_findings(), *the_reasons()]
    assert not unexplained("## Does the paper hold?", "## Rerun it", phrases)


def test_the_optimisers_figures():
    assert not unexplained("## Optimise your own", "## Limits", the_optimiser())
