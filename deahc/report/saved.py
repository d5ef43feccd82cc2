"""`compare`'s folder: the frames of trials and curves, and a record of what was run."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from deahc.report import text
from deahc.report.comparison import Results, table_files
from deahc.report.folder import TABLES, TRIALS
from deahc.verdicts.agreement import SOLVED
from deahc.verdicts.caveats import SIGNS
from deahc.verdicts.results import DETAILS, HEADING, OUTCOME, PROTOCOL, SIZES

RECORD = f"{TRIALS}/record.json"
FORMAT = 2  # format 1 has no record
_CELL = HEADING[:3]


def files(results: Results) -> dict[str, str | bytes]:
    frame = results._frame
    cells = results._cells.drop(columns=[*OUTCOME, *DETAILS, "curve", "marks", "is_copy"])
    record = {
        "format": FORMAT,
        "cells": cells.astype(object).where(cells.notna(), None).to_dict("list"),
        "copies": frame.index[frame.is_copy].tolist(),
    }
    points = [json.dumps(x.tolist()) for x in frame.x]
    return table_files(results, "", "tab:comparison") | {
        f"{TABLES}/summary.csv": text.csv(results.summary),
        f"{TRIALS}/trials.csv": text.csv(results.trials.assign(x=points)),
        f"{TRIALS}/curves.csv": text.csv(results.curves),
        RECORD: json.dumps(record),
    }


def _cells_of_format_1(out: Path, trials: pd.DataFrame) -> pd.DataFrame:
    """What a record would have said is in the words of its table and its tests."""
    cells = trials.loc[trials.trial == 0, [*HEADING, *PROTOCOL]]
    table = (out / TABLES / "comparison.tex").read_text("utf-8")
    notes = text.read_csv(out / TABLES / "comparison.csv", dtype=str).fillna("")
    valued = ", ".join(re.findall("The rows of (.*) hold values", table)).split(", ")
    signs = []
    for cell in cells.itertuples():
        said = "".join(notes.note[notes.problem.str.partition(", N = ")[0] == cell.problem])
        signs.append("".join(SIGNS[c] for c in SIGNS if f"{cell.algorithm}: {c[:40]}" in said))
    names = cells.problem.map(text.latex)
    return cells.assign(
        optimal_value=np.where(names.isin(valued), np.nan, 0),
        is_centred=[f"\n{name}{text.latex('°')} &" in table for name in names],
        signs=signs,
        tie=SOLVED * ~names.isin(valued),
        accuracy=None,
        place=None,
        block=None,
        method="",
        fault="",
        is_built_in=False,
    )


def load(out: str | os.PathLike[str]) -> Results:
    """The `Results` that `compare` wrote to this folder. None of the algorithms' code is run."""
    out = Path(out).expanduser()
    if not (out / TRIALS / "trials.csv").exists():
        raise FileNotFoundError(f"{out} is not a folder that deahc.compare has written")
    names = {"problem": str, "algorithm": str}
    exact = {"error": float, "seconds": float}  # pandas may lose the last digit
    trials = text.read_csv(out / TRIALS / "trials.csv", dtype=names, converters=exact)
    curves = text.read_csv(out / TRIALS / "curves.csv", dtype=names | {"error": np.float32})
    if (out / RECORD).exists():
        record = json.loads((out / RECORD).read_bytes())
        if record["format"] > FORMAT:
            raise ValueError(f"{out} has format {record['format']}; upgrade deahc to use it")
        trials["x"] = [np.array(json.loads(x)) for x in trials.x]
        trials["climb_evaluations"] = trials.climb_evaluations.astype("Int64")
    else:
        record = {"cells": _cells_of_format_1(out, trials), "copies": []}
    cells = pd.DataFrame(record["cells"]).astype(SIZES | {"optimal_value": float}).assign(sweep="")
    frame = cells.merge(trials.filter([*_CELL, *OUTCOME, *DETAILS])).set_index([*_CELL, "trial"])
    runs = curves.groupby(frame.index.names)
    frame = frame.assign(marks=runs.evaluations.apply(np.array), curve=runs.error.apply(np.array))
    frame = frame.reset_index()
    frame["reached_at"] = frame.reached_at.fillna(0).astype(int)
    frame["is_copy"] = frame.index.isin(record["copies"])
    return Results(frame, list(frame.algorithm.unique()))
