"""report.html: everything in an output folder, on one page that needs no other file."""

import base64
import json
from html import escape
from pathlib import Path

import pandas as pd

from deahc import locations
from deahc.files import write_atomically
from deahc.report import figures, plots, score, text
from deahc.report.agreement import VERDICTS
from deahc.report.layout import COLOURS, Listing, Table, our_numbers

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; }
p, dl, ul { max-width: 48rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3, h4 { margin-bottom: .3rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; margin: .8rem 0; font-size: 13px;
        font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .55rem; border-bottom: 1px solid #e2e2e2; text-align: left; }
img { max-width: 100%; }
nav a, #map span { margin-right: 1rem; display: inline-block; }
dt { font-weight: bold; } dd { margin: 0 0 .4rem 1.2rem; }
.claim { border-left: 4px solid; padding-left: .7rem; margin: .9rem 0; }
.claim p, .claim ul { margin: .2rem 0; } .claim ul { font-size: 14px; padding-left: 1.2rem; }
.cell { display: inline-block; width: 15px; height: 15px; margin: 1px; color: #000;
        font: 10px/15px monospace; text-align: center; text-decoration: none; }
#map th { white-space: nowrap; vertical-align: top; }
* { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
@media print { body { font-size: 12px; margin: 0; } nav { display: none; } table { font-size: 8px; }
  .wide { overflow: visible; } tr, img, .claim { break-inside: avoid; }
  h2, h3 { break-after: avoid; } img { max-height: 23cm; } td { white-space: normal !important; } }
"""
_OPENING = """<h1>Noman &amp; Iba 2008, rerun</h1>
<p><a href="https://doi.org/10.1109/TEVC.2007.895272">Accelerating Differential Evolution Using an
Adaptive Local Search</a> adds one step to differential evolution (DE). Before each generation, the
best member is crossed with two random partners by simplex crossover (SPX), again and again for as
long as the child is better. The step is called AHCXLS, and the algorithm DEahcSPX. This page sets
the paper's numbers beside those of a rerun, and judges what the paper claims.</p>"""
_READINGS = """<p>The <i>printed</i> reading runs the paper's text. The <i>inferred</i> one runs the
program that we think made its tables. That program departs from the text in six choices,
<a href="#terms">listed below</a>. They were fitted to these tables, and the authors have not
confirmed them.</p>"""
_TERMS = """<dl>
<dt>Cell</dt><dd>One entry of a table: an algorithm's mean over some trials on one function, or a
dash if none succeeded. N is the number of variables and P the population size. The <i>error</i> is
the best value found less the optimum. A trial <i>succeeds</i> if its error falls below the
accuracy level, which is 1e-6 (1e-2 for F6 to F10). F and Cr are DE's scaling factor and crossover
rate.</dd>
<dt>Printed and inferred reading</dt><dd>In the inferred program, (1) SPX draws its child
uniformly, where the printed formula leans towards the best parent; (2) a DE with a local search
replaces its members at once, and not at the end of a generation; (3) five functions are always
kept in their box; (4) two rows of Table XV have a smaller box; and (5, 6) the two MGG rivals have
other forms and sizes. Neither reading can take its rule for points that leave the box from the
text, which names none, so we infer one for each block of a table.</dd>
<dt>Verdicts on cells</dt><dd><i>agrees</i>: a Welch test at 1% does not tell the two means apart,
or both errors are below 1e-8, or the paper has a dash and at most a tenth of our trials succeed.
<i>close</i>: a test tells the means apart, but they are within a factor of 2, or 10% for
evaluations; or only the numbers of successes differ. <i>inconclusive</i>: no test does, though the
means are over tenfold apart, because a few failed trials carry one. <i>differs</i>: anything else.
<i>quoted</i>: the paper copied the cell from another. <i>no verdict</i>: the settings were not the
paper's. Tables VI to IX repeat DEahcSPX's column, which a score counts once.</dd>
<dt>Outcomes of claims</dt><dd>A claim is split into cases, usually functions, less any that cannot
tell the algorithms apart because both solve it. Each case has a ratio, with a 99% interval from
resampling our trials, and is <i>clear</i> if the whole interval lies on one side. <i>holds</i>:
the median case is clearly as claimed, with few clear exceptions. <i>holds in part</i>: some cases
clearly are, but the median is not clear or the exceptions are many. <i>does not hold</i>: the
evidence is clearly against it. <i>not tested</i>: the runs cannot decide, for the reason given,
and their numbers are only for information. An outcome that only about half of the resamples give
is fragile.</dd>
<dt>Functions</dt><dd>sph is the sphere, ros Rosenbrock's function, ack Ackley's, grw Griewank's,
ras Rastrigin's, sch Schwefel's, sal Salomon's and wht Whitley's; pn1 and pn2 are penalised
functions. F1 to F10 are the shifted, and partly rotated, functions of CEC 2005. Tables X and XI
add problems from other papers, such as linear equations (sle), a Chebyshev fit (cheb) and sound
synthesis (fms).</dd>
<dt>Rivals</dt><dd>DEfirSPX and DExhcSPX have local searches of a fixed length. DESP is a DE that
adapts its own settings. MGG and G3 are genetic algorithms, named with their crossover (UNDX, PCX
or SPX). MA-S2 and RCMA-XHC are genetic algorithms with a local search, and DMS-PSO a particle
swarm with one. PAM and NAM choose the nearest and the farthest partners.</dd>
</dl>"""
_CLAIM_COLOURS = dict(
    zip(("holds", "holds in part", "does not hold"), ("agrees", "close", "differs"), strict=True)
)


def _image(png: bytes, name: str) -> str:
    return (
        f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )


def _findings(out: Path, tables: list[Table], others: list[Table], claims: pd.DataFrame) -> str:
    """The picture and the scores. The committed run stands in for a reading that was not run."""
    lines = score.scores(tables + others, claims)
    panels = {k: v for k, v in score.run_alike(tables + others).items() if _has_verdicts(v)}
    shipped = locations.shipped("data").parent
    for folder in (score.TABLES, score.OTHER_READING):
        theirs = (
            score.read_tables(shipped, folder=folder),
            score.read_claims(shipped, folder=folder),
        )
        for how, found in score.scores(*theirs).items() if tables else ():
            if not any(label.startswith(how) for label in lines):
                lines[f"{how}, from the project's own full run and not this one"] = found
    items = "".join(f"<li><b>{escape(how)}.</b> {found}</li>" for how, found in lines.items())
    picture = figures.save(plots.overview(panels), "overview") if panels else None
    if picture and locations.is_checkout(out):
        write_atomically(out / "figures/overview.png", picture.png)
    image = _image(picture.png, "The paper's means against ours") if picture else ""
    return f'{image}<ul class="score">{items}</ul>{_READINGS}' if lines else ""


def _has_verdicts(tables: list[Table]) -> bool:
    return bool(score.distinct_cells(tables).verdict.isin(VERDICTS).any())


def _claims(claims: pd.DataFrame) -> str:
    parts = []
    for (claim, where), rows in claims.groupby(["claim", "where"], sort=False):
        first = rows.iloc[0]
        items = [
            f"<b>{escape(text.label(row.reading, row.settings))}: {row.outcome}.</b> "
            + escape(row.evidence)
            for row in rows.itertuples()
        ]
        if first.paper_outcome:
            theirs = f"True in {first.paper_true_in} of {first.paper_cases} cases."
            items.append(f"<b>The paper's own numbers: {first.paper_outcome}.</b> {theirs}")
        depends = " <b>The outcome depends on the reading.</b>" * (rows.outcome.nunique() > 1)
        colour = COLOURS[_CLAIM_COLOURS.get(first.outcome, "quoted")]
        parts.append(
            f'<div class="claim" style="border-color:{colour}"><p>{escape(claim)} '
            f"<i>({escape(where or first.section)})</i>{depends}</p>"
            f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul></div>"
        )
    return "".join(parts)


def _in_brief(claims: pd.DataFrame) -> str:
    """The main claim, and then each that falls short."""
    firsts = claims.drop_duplicates("claim")
    lines = [
        f"<li><b>{row.outcome.capitalize()}:</b> <i>{escape(row.claim)}</i> "
        f"{escape(row.evidence)}</li>"
        for k, row in enumerate(firsts.itertuples())
        if k == 0 or row.outcome in ("holds in part", "does not hold")
    ]
    lead = "<p>The first claim, and those that fall short:</p>"
    return f"{lead}<ul>{''.join(lines)}</ul>" if lines else ""


def _square(verdict: str, more: str = "") -> str:
    look = f'style="background:{COLOURS[verdict]}"'
    return f'<a class="cell" {look}{more}>{verdict[0].upper()}</a>'


def _map(tables: list[Table]) -> str:
    rows = []
    for table in tables:
        link, squares = f'href="#table-{table.numeral}"', ""
        for _, row in table.frame.iterrows():
            paper = "none" if pd.isna(row.printed) else row.printed
            tip = f"{row.problem}, {row.algorithm}, N = {row.dimension}: {row.verdict}. "
            tip += f"Paper: {paper}. Ours: {our_numbers(row) or 'not run'}."
            squares += _square(row.verdict, f' {link} title="{escape(tip)}"')
        rows.append(f"<tr><th><a {link}>Table {table.numeral}</a></th><td>{squares}</td></tr>")
    key = " ".join(f"<span>{_square(verdict)} {verdict}</span>" for verdict in COLOURS)
    return f"<p>{key}</p><p>Point at a square for its numbers.</p><table>{''.join(rows)}</table>"


def _files(out: Path, *patterns: str) -> str:
    """Listings and figures, each under its file's name."""
    parts = []
    for path in (path for pattern in patterns for path in sorted(out.glob(pattern))):
        name = path.stem.replace("fig_", "Fig. ").replace("_", " ")
        if path.suffix == ".png":
            parts.append(f"<h3>{escape(name)}</h3>{_image(path.read_bytes(), name)}")
            continue
        frame = pd.read_csv(path)
        if "settings" in frame and len(frame):
            name += f". {text.label(*frame[['reading', 'settings']].iloc[0].fillna(''))}"
            frame = frame.drop(columns=["reading", "settings"])
        parts.append(f'<h3>{escape(name)}</h3><div class="wide">{Listing(frame).html()}</div>')
    return "".join(parts)


def _provenance(out: Path) -> str:
    records = [json.loads(p.read_bytes()) for p in sorted(out.glob("data/provenance/*.json"))]
    for record in records:
        record.pop("settings", None)
        for name in ("parameters", "machine"):
            record[name] = "; ".join(f"{key}: {value}" for key, value in record[name].items())
    return f'<div class="wide">{Listing(pd.DataFrame(records)).html()}</div>' * bool(records)


def write_report(out: Path) -> Path:
    tables, others = (score.read_tables(out, folder=f) for f in (score.TABLES, score.OTHER_READING))
    claims = pd.concat([score.read_claims(out), score.read_claims(out, folder=score.OTHER_READING)])
    yours = ("data/tables/comparison_*.csv", "data/tables/sweep_*.csv", "figures/sweep_*.png")
    wide = (
        f'<div class="wide" id="table-{table.numeral}">{table.html()}</div>' for table in tables
    )
    sections = {
        "findings": ("Findings", _findings(out, tables, others, claims) + _in_brief(claims)),
        "yours": ("Your algorithms and sweeps", _files(out, *yours)),
        "terms": ("How to read this page", _TERMS),
        "claims": ("The paper's claims", _claims(claims)),
        "map": ("Every cell", _map(tables) if tables else ""),
        "tables": ("Tables", "".join(wide)),
        "figures": ("Figures", _files(out, "figures/fig_*.png")),
        "beyond": (
            "Beyond the paper",
            _files(out, "data/tables/beyond/*.csv", "figures/beyond/*.png"),
        ),
        "provenance": ("What made this", _provenance(out)),
    }
    filled = {name: section for name, section in sections.items() if section[1]}
    links = "".join(f'<a href="#{name}">{title}</a>' for name, (title, _) in filled.items())
    body = "".join(f'<section id="{k}"><h2>{v[0]}</h2>{v[1]}</section>' for k, v in filled.items())
    write_atomically(
        out / "report.html",
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,"><title>Noman &amp; Iba 2008, rerun</title>'
        f"<style>{_STYLE}</style>{_OPENING}<nav>{links}</nav>{body}</html>",
    )
    return out / "report.html"
