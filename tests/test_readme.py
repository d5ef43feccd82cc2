"""Each number in the README's findings and score is the one in the committed tables, and so is each
comparison that it makes in words."""

import json
import re

import pandas as pd
from support import ROOT

from deahc.report.folder import (
    CONFIRMATION,
    OTHER_READING,
    TABLES,
    read_both,
    read_claims,
    read_tables,
)
from deahc.verdicts import score

README = " ".join((ROOT / "README.md").read_text("utf-8").split())
PARTS = score.each_part(read_both(ROOT)[1])
CLAIMS = score.counted(PARTS)
CONFIRMED = score.counted(read_claims(ROOT, folder=CONFIRMATION))


def listing(name, *index):
    return pd.read_csv(ROOT / TABLES / "beyond" / f"{name}.csv", index_col=list(index))


def saving(low, high):
    return f"{1 - high:.0%} to {1 - low:.0%}"


def the_findings():
    headline = PARTS.iloc[0]
    assert (headline.reading, headline.settings) == ("printed", "")
    yield f"median of {headline.cases} test functions, the climb saves {1 - headline['median']:.0%}"
    yield f"99% interval is {saving(headline.low, headline.high)} for the noise"
    yield f"{saving(headline.low_over_cases, headline.high_over_cases)} if the functions"
    yield "30 variables, 30 members and 300,000 evaluations"
    confirmed = pd.read_csv(ROOT / CONFIRMATION / "findings_summary.csv")
    assert [*listing("findings_summary", "finding").outcome, *confirmed.outcome] == ["holds"] * 8
    yield from ("F to 0.7 helps more", "the paper's F = 0.9", "dated 2007")
    assert {"helps", "harms"} <= set(listing("when_map", "P", "F")["the climb"])


def the_score():
    outcomes = CLAIMS.outcome[CLAIMS.role == "main"].tolist()
    assert outcomes == ["holds in part", *["holds"] * 4, "holds in part"]
    yield "four of the paper's six main claims hold, and two hold in part"
    studies = PARTS[PARTS.claim == CLAIMS.claim[0]]
    weaker = studies[studies.outcome != "holds"]
    assert weaker.part.tolist() == ["with exponential crossover", "in a self-adaptive DE"]
    assert (weaker.true_in / weaker.cases).between(0.5, 0.9, "neither").all()
    paces = listing("length_paces", "N", "P", "measure").sort_index()
    assert float(paces.at[(30, 300, "pace"), "30 children"].split()[0]) < 0.25
    assert CONFIRMED.outcome[CONFIRMED.role == "main"].iloc[-1] == "holds"
    yield "With 300 members, a long climb is far faster"
    for reading, folder in (("Printed", OTHER_READING), ("Inferred", TABLES)):
        verdicts = list(score.distinct_entries(read_tables(ROOT, folder=folder)).verdict)
        counts = [verdicts.count(kind) for kind in ("agrees", "close", "inconclusive", "differs")]
        yield f"| {reading} | {' | '.join(map(str, counts))} |"
    yield f"We reran {len(verdicts)} entries"


def test_every_number_in_the_findings_and_the_score_is_in_a_table():
    part = README[README.index("We find:") : README.index("## Compare your own")]
    part = re.sub(r"In a clone, with.*?!\[|\]\(.*?\)|\d\. \*\*", "", part)
    for phrase in [*the_findings(), *the_score()]:
        assert phrase in part
        part = part.replace(phrase, "")
    assert not re.findall(r"\b\d[\d.,]*", part)


def test_the_confirmation_ran_the_committed_claims_with_another_seed_from_an_empty_store():
    assert set(CONFIRMED.claim) == set(CLAIMS.claim[CLAIMS.section != "variants"])
    assert set(CONFIRMED.reading) == {"printed"}
    paths = ROOT.glob(f"{CONFIRMATION}/*.json")
    records = {path.stem: json.loads(path.read_bytes()) for path in paths}
    assert {record["parameters"]["seed"] for record in records.values()} == {20261225}
    assert (len(records), records["V-C"]["computed"], records["V-C"]["reused"]) == (8, 2000, 0)
    both = CLAIMS.merge(CONFIRMED, on="claim")
    changed = both[both.outcome_x != both.outcome_y]
    assert (
        changed[["outcome_x", "outcome_y"]].to_numpy().tolist() == [["holds in part", "holds"]] * 3
    )


def test_the_readme_and_the_manual_stay_short():
    assert len(README.split()) <= 900
    pages = [path.read_text("utf-8") for path in ROOT.glob("docs/*.md")]
    assert len(" ".join([README, *pages]).split()) <= 10_500


def test_the_default_methods_page_has_the_committed_scores():
    page = (ROOT / "docs/auto.md").read_text("utf-8")
    scores = listing("bbob_scores", "method").loc["auto"]
    assert " | ".join(f"{share:.3f}" for share in scores) in page


def test_the_docs_list_every_entry_that_differs():
    page = (ROOT / "docs/readings.md").read_text("utf-8").partition("## The entries that")[2]
    rows = re.findall(r"^\| ([IVX]+) \| (\S+) \| (.*?) \|", page, re.M)
    listed = [(table, name, f) for table, name, functions in rows for f in functions.split(", ")]
    differing = [
        (table.numeral, entry.algorithm, entry.problem)
        for table in read_tables(ROOT)
        for entry in table.frame[table.frame.verdict == "differs"].itertuples()
    ]
    assert sorted(listed) == sorted(differing)
