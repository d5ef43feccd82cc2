"""report.html: everything in an output folder, on one page that needs no other file."""

import base64
import json
from html import escape
from pathlib import Path

import pandas as pd

from deahc.files import write_atomically
from deahc.report.layout import COLOURS, Listing, Table, our_numbers
from deahc.report.score import cell_score, claim_score, read_claims, read_tables

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; max-width: 78rem; margin: 2rem auto;
       padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: .8rem 0; font-size: 13px;
        font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .55rem; border-bottom: 1px solid #e2e2e2; text-align: left; }
img { max-width: 100%; }
nav a { margin-right: 1rem; }
.score { font-size: 1.2rem; }
.cell { display: inline-block; width: 15px; height: 15px; margin: 1px; color: #000;
        font: 10px/15px monospace; text-align: center; text-decoration: none; }
#map th { white-space: nowrap; vertical-align: top; }
"""
_FIGURES = {4: "N = P = 30", 5: "other population sizes", 6: "other dimensions"}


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
    key = " &nbsp; ".join(f"{_square(verdict)} {verdict}" for verdict in COLOURS)
    return f"<p>{key}</p><p>Point at a square for its numbers.</p><table>{''.join(rows)}</table>"


def _figures(out: Path) -> str:
    paths = {
        f"Fig. {number}. Convergence at {subject}": out / "figures" / f"fig_{number}.png"
        for number, subject in _FIGURES.items()
    } | {path.stem.replace("_", " "): path for path in sorted(out.glob("figures/beyond/*.png"))}
    return "".join(
        f'<h3>{escape(title)}</h3><img alt="{escape(title)}" '
        f'src="data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}">'
        for title, path in paths.items()
        if path.exists()
    )


def _provenance(out: Path) -> str:
    records = [json.loads(p.read_bytes()) for p in sorted(out.glob("data/provenance/*.json"))]
    for record in records:
        for name in ("parameters", "machine"):
            record[name] = "; ".join(f"{key}: {value}" for key, value in record[name].items())
    return Listing(pd.DataFrame(records)).html()


def write_report(out: Path) -> Path:
    tables, claims = read_tables(out), read_claims(out)
    beyond = "".join(
        f"<h3>{escape(path.stem.replace('_', ' '))}</h3>{Listing(pd.read_csv(path)).html()}"
        for path in sorted(out.glob("data/tables/beyond/*.csv"))
    )
    sections = {
        "map": ("Every cell", _map(tables) if tables else ""),
        "claims": ("The paper's claims", Listing(claims).html() if len(claims) else ""),
        "tables": (
            "Tables",
            "".join(f'<div id="table-{t.numeral}">{t.html()}</div>' for t in tables),
        ),
        "beyond": ("Beyond the paper", beyond),
        "figures": ("Figures", _figures(out)),
        "provenance": ("What made this", _provenance(out)),
    }
    filled = {name: section for name, section in sections.items() if section[1]}
    links = "".join(f'<a href="#{name}">{title}</a>' for name, (title, _) in filled.items())
    body = "".join(f'<section id="{k}"><h2>{v[0]}</h2>{v[1]}</section>' for k, v in filled.items())
    title = "Noman &amp; Iba 2008, rerun"
    write_atomically(
        out / "report.html",
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
        f"<h1>{title}</h1><p><i>Accelerating Differential Evolution Using an Adaptive Local "
        "Search</i>, with each printed number beside the one that deahc found.</p>"
        f'<p class="score">{cell_score(tables)}<br>{claim_score(claims.outcome)}</p>'
        f"<nav>{links}</nav>{body}</html>",
    )
    return out / "report.html"
