"""A figure that is handed to the user."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


class Portable(Figure):
    """It shows in a notebook that has not loaded pyplot, and its files have TrueType fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
