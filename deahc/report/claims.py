"""A claim as a notebook shows it: its outcome, its counts, and a picture of its cases."""

import base64
from collections.abc import Iterable
from typing import Any

from deahc.report import figures, forest, text
from deahc.verdicts import claims


class Claim(claims.Claim):
    def picture(self) -> figures.Picture | None:
        series = {f"{name} reading": found.effects for name, found in self.findings.items()}
        if not all(effects.cases for effects in series.values()):
            return None
        if self.paper.effects.cases:
            series["the paper's numbers"] = self.paper.effects
        return figures.save(forest.of_cases(series), "cases")

    def _ipython_display_(self) -> None:
        from IPython.display import display

        html = text.render("claim.html", claim=self)
        display({"text/html": html, "text/plain": repr(self)}, raw=True)
        if picture := self.picture():
            display(picture)


def in_a_table(remarks: Iterable[Claim]) -> dict[str, Any]:
    """For `display`. Their counts and pictures are folded."""
    pictures = ((claim, claim.picture()) for claim in remarks)
    rows = [
        (claim, picture and base64.b64encode(picture.png).decode()) for claim, picture in pictures
    ]
    return {"text/html": text.render("remarks.html", rows=rows)}
