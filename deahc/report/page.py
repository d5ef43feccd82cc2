"""report.html: everything in an output folder, on one page that needs no other file."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from deahc import locations
from deahc.files import write_atomically
from deahc.report import figures, forest, plots, provenance, score, text
from deahc.report.agreement import VERDICTS
from deahc.report.layout import COLOURS, Listing, Table, our_numbers
from deahc.report.published import SECTIONS
from deahc.report.standings import COMPARISON_KEY, RANKS_KEY

_WHY = "data/tables/beyond/why_answers.csv"
_KEYS = {"comparison": COMPARISON_KEY, "ranks": RANKS_KEY}


def _read_both(out: Path) -> tuple[list[Table], pd.DataFrame]:
    """The tables and the claims under the reading that was run, and then under the other."""
    folders = (score.TABLES, score.OTHER_READING)
    tables = [table for folder in folders for table in score.read_tables(out, folder=folder)]
    return tables, pd.concat(score.read_claims(out, folder=folder) for folder in folders)


def pictures(tables: list[Table], claims: pd.DataFrame) -> Iterator[figures.Picture]:
    """One of all the claims and one of all the cells, if any has been judged."""
    if len(measured := claims.dropna(subset="median")):
        yield figures.save(forest.of_claims(measured), "claims")
    judged = {
        how: some
        for how, some in score.run_alike(tables).items()
        if score.distinct_cells(some).verdict.isin(VERDICTS).any()
    }
    if judged:
        yield figures.save(plots.overview(judged), "overview")


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _files(out: Path, *patterns: str) -> Iterator[dict[str, Any]]:
    """Listings and figures, each under its file's name."""
    for pattern in patterns:
        for path in sorted(out.glob(pattern)):
            name = path.stem.replace("fig_", "Fig. ").replace("_", " ")
            if path.suffix == ".png":
                yield {"name": name, "image": _address(path.read_bytes())}
                continue
            frame = pd.read_csv(path)
            if "settings" in frame and len(frame):
                name += ". " + text.label(*frame[["reading", "settings"]].iloc[0].fillna(""))
                frame = frame.drop(columns=["reading", "settings"])
            yield {"name": name, "listing": Listing(frame, _KEYS.get(name.split()[0], ""))}


def _why(folder: Path) -> Iterator[dict[str, Any]]:
    if (folder / _WHY).exists():
        for row in pd.read_csv(folder / _WHY).itertuples():
            png = (folder / f"figures/beyond/why_{row.figure}.png").read_bytes()
            yield {"question": row.question, "answer": row.answer, "image": _address(png)}


def render_report(out: Path) -> tuple[str, list[figures.Picture]]:
    """The page, and the pictures that were drawn for it. The project's own results stand in for
    a reading that was not run, and for the study of why."""
    tables, claims = _read_both(out)
    drawn = list(pictures(tables, claims))
    scores = score.scores(tables, claims)
    project = locations.shipped("data").parent
    projects_scores = score.scores(*_read_both(project)) if tables else {}
    for how, found in projects_scores.items():
        if not any(label.startswith(how) for label in scores):
            scores[f"{how}, from the project's own full run and not this one"] = found
    has_why = (out / _WHY).exists()
    yours = ["data/tables/ranks_*.csv", "data/tables/comparison_*.csv", "data/tables/sweep_*.csv"]
    page = text.render(
        "report.html",
        scores=scores,
        claims=[rows.to_dict("records") for _, rows in claims.groupby("claim", sort=False)],
        pictures={picture.name: _address(picture.png) for picture in drawn},
        why=list(_why(out if has_why else project)),
        has_why=has_why,
        tables=score.read_tables(out),
        sections={numeral: name for name, some in SECTIONS.items() for numeral in some},
        yours=list(_files(out, *yours, "figures/sweep_*.png")),
        figures=list(_files(out, "figures/fig_*.png")),
        beyond=list(_files(out, "data/tables/beyond/*.csv", "figures/beyond/*.png")),
        records=provenance.read(out),
        outdated=provenance.outdated(out),
        colours=COLOURS,
        our_numbers=our_numbers,
    )
    return page, drawn


def write_report(out: Path) -> Path:
    page, drawn = render_report(out)
    write_atomically(out / "report.html", page)
    if locations.is_checkout(out):
        write_atomically(out / "docs/report.html", page)
        for picture in drawn:
            write_atomically(out / f"figures/{picture.name}.png", picture.png)
    return out / "report.html"
