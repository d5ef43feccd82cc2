"""report.html: a short front page, and then the executed notebooks with their code folded."""

import re
from pathlib import Path

import nbformat
from nbconvert import HTMLExporter
from nbconvert.filters import markdown2html

from deahc import locations
from deahc.report import folder, provenance, text
from deahc.report.layout import COLOURS, our_numbers
from deahc.verdicts import score

_FOLDED = """{% extends "classic/base.html.j2" %}
{% block input_group %}<details class="code"><summary>Code</summary>{{ super() }}</details>
{% endblock %}"""


def _notebooks(out: Path) -> dict[str, str]:
    """Each one's HTML by its file's name, with the paper's sections first."""
    exporter = HTMLExporter(
        template_name="basic",
        raw_template=_FOLDED,
        exclude_anchor_links=True,
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    first = [*folder.SECTIONS, "length", "findings"]
    pages = {}
    for name in dict.fromkeys([*first, *provenance.read(out)]):
        for path in (out / file for file in provenance.files_of(out, name)):
            if path.suffix == ".ipynb" and path.exists():
                pages[path.stem], _ = exporter.from_notebook_node(nbformat.read(path, 4))
    return pages


def _with_living_links(page: str) -> str:
    """A link to a notebook leads to its place on the page. One that leads nowhere becomes text."""
    page = re.sub(r'href="(?:[^":]*/)?([^"/]+)\.ipynb"', r'href="#\1"', page)
    places = set(re.findall(r' id="([^"]+)"', page))

    def alive(link: re.Match[str]) -> str:
        is_alive = link[1].startswith("https://") or link[1].removeprefix("#") in places
        return link[0] if is_alive else f"<span{link[2]}</span>"

    return re.sub(r'<a href="([^"]*)"(.*?)</a>', alive, page, flags=re.DOTALL)


def report(out: Path) -> str:
    """Only a run with the paper's settings says whether the paper holds."""
    records = provenance.read(out)
    tables, claims = folder.read_both(out)
    parts = score.each_part(claims)
    confirmed = score.counted(folder.read_claims(out, folder=folder.CONFIRMATION))
    is_papers = all(record["is_papers"] for record in records.values())
    page = text.render(
        "report.html",
        has_verdict=is_papers and parts.sure.notna().any(),
        findings=folder.read_findings(out) if is_papers else [],
        confirmed_findings=folder.read_findings(out, f"{folder.CONFIRMATION}/findings_summary.csv"),
        claims=score.counted(claims),
        claim_score=score.claim_score,
        parts=parts,
        confirmed=dict(zip(confirmed.claim, confirmed.outcome, strict=True)),
        scores=score.scores(tables, claims[:0]),
        tables=tables,
        colours=COLOURS,
        our_numbers=our_numbers,
        notebooks=_notebooks(out),
        references=markdown2html(locations.shipped("docs/references.md").read_text("utf-8")),
        records=records,
        outdated=provenance.outdated(out),
    )
    return _with_living_links(page)
