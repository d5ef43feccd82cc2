"""Each number in the README's findings is the one in the committed tables."""

import re

import pandas as pd
from support import ROOT

from deahc.report import score

README = " ".join((ROOT / "README.md").read_text("utf-8").split())
FOLDERS = (score.OTHER_READING, score.TABLES)  # printed, and then inferred
CLAIMS = [score.read_claims(ROOT, folder=folder) for folder in FOLDERS]


def listing(name, index):
    return pd.read_csv(ROOT / score.TABLES / f"{name}.csv", index_col=index)


def row(title, columns, kinds):
    counts = (", ".join(str((column == kind).sum()) for kind in kinds) for column in columns)
    cells = (f"**{cell}**" if title.startswith("**") else cell for cell in counts)
    return f"| {title} | {' | '.join(cells)} |"


def the_score():
    cells = [score.distinct_cells(score.read_tables(ROOT, folder=f)).verdict for f in FOLDERS]
    outcomes = [claims.outcome for claims in CLAIMS]
    yield row(f"**Cells that agree, of {len(cells[0])}**", cells, ["agrees"])
    title = "Close, inconclusive, [different](docs/differences.md)"
    yield row(title, cells, ["close", "inconclusive", "differs"])
    yield row(f"**Claims that hold, of {len(outcomes[0])}**", outcomes, ["holds"])
    title = "Hold in part, do not hold, not tested"
    yield row(title, outcomes, ["holds in part", "does not hold", "not tested"])
    differing = score.distinct_cells(score.read_tables(ROOT)).query("verdict == 'differs'")
    genetic = differing.algorithm.str.contains("+", regex=False)
    yield f"Of the {len(differing)} cells that differ, {genetic.sum()} belong"
    assert CLAIMS[0].evidence[outcomes[0] == "not tested"].str.startswith("Our MGG").all()
    yield f"choices, {listing('beyond/readings_fresh_seed', 'block').agrees['all']} cells agree"


def the_findings():
    printed, inferred = (claims.iloc[0] for claims in CLAIMS)
    assert printed.outcome == inferred.outcome == "holds"
    yield "with 99% intervals"
    yield f"With {score.read_tables(ROOT)[1].frame.dimension[0]} variables"
    yield f"on the {inferred.cases} functions"
    yield f"median of {inferred.effect} of DE's evaluations"
    yield f"as printed, it needs {printed.effect}"
    share = listing("pace_by_dimension", "N").iloc[:, 0].str.split().str[0]
    yield f"{share[10]} of DE's evaluations with 10 variables"
    yield f"{share[50]} with 50 and {share[100]} with 100"
    length = listing("beyond/ablation_length", ["reading", "against"]).ratio
    yield f"adaptive climb needs {length['inferred', 'fixed at 1']} times"
    settings = score.read_claims(ROOT, ["variants"]).iloc[0]
    assert settings.outcome == "holds in part"
    yield f"find it for {settings.true_in} of {settings.cases} pairs"
    assert list(CLAIMS[1].section[CLAIMS[1].outcome == "does not hold"]) == ["V-F", "V-F"]
    saved = 1 - listing("beyond/today_summary", "host")["evaluations, centred"]
    yield f"jDE {saved['jDE']:.0%} of its evaluations and L-SHADE {saved['L-SHADE']:.0%}"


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
    phrases = [*the_score(), *the_findings()]
    assert not unexplained("## Does the paper hold?", "## Rerun it", phrases)


def test_the_optimisers_figures():
    assert not unexplained("## Optimise your own", "## Limits", the_optimiser())
