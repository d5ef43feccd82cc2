"""The paper's numbers, from data/published (see docs/formats.md)."""

import csv
import dataclasses
import functools

from deahc.locations import shipped

NUMERALS = "I II III IV V VI VII VIII IX X XI XII XIII XIV XV".split()  # noqa: SIM905
SECTIONS = {
    "V-C": NUMERALS[:2],
    "V-D": NUMERALS[2:3],
    "V-E": NUMERALS[3:5],
    "V-F": NUMERALS[5:7],
    "V-G": NUMERALS[7:12],
    "V-H": NUMERALS[12:],
}
SUBJECTS = {
    "I": "Final errors",
    "II": "Evaluations to reach the accuracy level",
    "III": "Errors by population size",
    "IV": "Errors by dimension",
    "V": "Evaluations to reach the accuracy level",
    "VI": "Errors with other crossover-based local searches",
    "VII": "Evaluations with other crossover-based local searches",
    "VIII": "Errors of other real-coded memetic algorithms",
    "IX": "Evaluations of other real-coded memetic algorithms",
    "X": "Beside MA-S2 (the DEs use exponential crossover)",
    "XI": "Beside RCMA-XHC (the DEs use exponential crossover)",
    "XII": "Beside DMS-PSO (the DEs use exponential crossover)",
    "XIII": "AHCXLS in self-adaptive DE",
    "XIV": "The number of parents",
    "XV": "Assortative mating",
}
COUNTS_EVALUATIONS = ("II", "V", "VII", "IX")  # these leave out the functions that nobody solved
REPEATS_DEAHCSPX = ("VI", "VII", "VIII", "IX")  # from Tables I and II


@dataclasses.dataclass(frozen=True, kw_only=True)
class Printed:
    """One cell. Numbers stay text, because their digits say how they were rounded."""

    problem: str = ""
    algorithm: str = ""
    dimension: int = 0
    population: int | None = None  # None in a column that the paper quotes from others
    measure: str = "error"
    printed: str = ""
    mean: str = ""
    sd: str = ""
    count: str = ""
    best: str = ""
    mark: str = ""
    trials: int = 50
    note: str = ""

    @property
    def is_quoted(self) -> bool:
        return self.population is None

    @property
    def successes(self) -> int | None:
        """A count, a percentage, or square brackets, which say that every trial succeeded."""
        if self.count.endswith("%"):
            return int(self.count[:-1]) * self.trials // 100
        if self.count:
            return int(self.count)
        return self.trials if self.printed.startswith("[") else None


def file_stem(numeral: str) -> str:
    return f"table_{NUMERALS.index(numeral) + 1:02}"


@functools.cache
def published(numeral: str) -> tuple[Printed, ...]:
    path = shipped("data/published") / f"{file_stem(numeral)}.csv"
    with path.open(encoding="utf-8", newline="") as file:
        rows: list[dict] = list(csv.DictReader(file))
    for row in rows:
        del row["bold"]
        for name in ("dimension", "population", "trials"):
            row[name] = int(row[name]) if row[name] else None
    return tuple(Printed(**row) for row in rows)


def columns_of(section: str) -> set[str]:
    """The algorithms in its tables."""
    return {cell.algorithm for numeral in SECTIONS.get(section, []) for cell in published(numeral)}
