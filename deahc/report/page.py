"""report.html: an output folder's results on one page, with links to the files behind them."""

import base64
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from deahc import locations
from deahc.files import write_atomically
from deahc.report import figures, forest, plots, provenance, score, text
from deahc.report.agreement import VERDICTS
from deahc.report.layout import COLOURS, Listing, Table, our_numbers
from deahc.report.published import SECTIONS, file_stem
from deahc.report.standings import COMPARISON_KEY, RANKS_KEY

_YOURS = (
    "data/tables/ranks_*.csv",
    "figures/comparison_*.png",
    "data/tables/comparison_*.csv",
    "data/tables/sweep_*.csv",
    "figures/sweep_*.png",
)
_KEYS = {"comparison": COMPARISON_KEY, "ranks": RANKS_KEY}


def _pictures(tables: list[Table], claims: pd.DataFrame) -> Iterator[figures.Picture]:
    """One of all the claims and one of all the cells, if any has been judged."""
    if claims["median"].notna().any():
        yield figures.save(forest.of_claims(claims), "claims")
    judged = {
        how: with_verdict
        for how, cells in score.run_alike(tables).items()
        if len(with_verdict := cells[cells.verdict.isin(VERDICTS)])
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
            item: dict[str, Any] = {"name": name, "path": path.relative_to(out).as_posix()}
            if path.suffix == ".png":
                yield item | {"image": _address(path.read_bytes())}
                continue
            frame = text.read_csv(path)
            if "settings" in frame and len(frame):
                made_with = frame[["reading", "settings"]].iloc[0].fillna("")
                item["name"] += ". " + text.label(*made_with)
                frame = frame.drop(columns=["reading", "settings"])
            yield item | {"listing": Listing(frame, _KEYS.get(name.split()[0], ""))}


def _tables(out: Path) -> Iterator[dict[str, Any]]:
    """Each of the paper's under each reading that the folder has."""
    for section in SECTIONS:
        for folder, suffix in ((score.TABLES, ""), (score.OTHER_READING, "-other")):
            for table in score.read_tables(out, [section], folder):
                path = f"{folder}/{file_stem(table.numeral)}.csv"
                anchor = f"table-{table.numeral}{suffix}"
                yield {"table": table, "section": section, "path": path, "anchor": anchor}


def _claims(out: Path, claims: pd.DataFrame, counted: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each one's weakest part, with the rows of all its parts, and its outcome when confirmed."""
    confirmed = score.counted(score.read_claims(out, folder=score.CONFIRMATION))
    outcomes = dict(zip(confirmed.claim, confirmed.outcome, strict=True))
    for number, claim in enumerate(counted.to_dict("records"), 1):
        parts = claims[claims.claim == claim["claim"]].groupby("part", sort=False)
        rows = [some.to_dict("records") for _, some in parts]
        more = {
            "rows": rows,
            "anchor": f"claim-{number}",
            "confirmed": outcomes.get(claim["claim"]),
        }
        yield {str(name): value for name, value in claim.items()} | more


def prepare_report(out: Path) -> Callable[..., str]:
    """Gives the page for a `root`, which leads from the page to `out`. The project's own results
    stand in for the printed reading's cells if those were not run."""
    tables, claims = score.read_both(out)
    scores = score.scores(tables, claims)
    if tables and not any(how.startswith("Printed") for how in scores):
        project = locations.shipped("data").parent
        printed = score.cell_score(score.read_tables(project, folder=score.OTHER_READING))
        scores["Printed reading, from the project's own full run and not this one"] = printed
    records = provenance.read(out)
    counted = score.counted(claims)
    return functools.partial(
        text.render,
        "report.html",
        answer=score.claim_score(counted[counted.role == "main"]),
        scores=scores,
        claims=list(_claims(out, claims, counted)),
        pictures={picture.name: _address(picture.png) for picture in _pictures(tables, claims)},
        opening=list(_files(out, "figures/main_result.png")),
        findings=list(_files(out, f"{score.TABLES}/beyond/findings_summary.csv")),
        confirmation=list(_files(out, f"{score.CONFIRMATION}/findings_summary.csv")),
        when=list(_files(out, "figures/beyond/when_map.png")),
        lengths=list(_files(out, "figures/beyond/length_lengths.png")),
        tables=list(_tables(out)),
        yours=list(_files(out, *_YOURS)),
        figures=list(_files(out, "figures/fig_*.png")),
        records=records,
        published={notebook: provenance.files_of(out, notebook) for notebook in records},
        outdated=provenance.outdated(out),
        colours=COLOURS,
        our_numbers=our_numbers,
    )


def write_report(out: Path, is_refresh: bool = False) -> Path:
    """A refresh of the committed results also writes the copy in docs/."""
    render = prepare_report(out)
    write_atomically(out / "report.html", render(root=""))
    if is_refresh:
        write_atomically(out / "docs/report.html", render(root="../"))
    return out / "report.html"
