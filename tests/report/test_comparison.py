"""The comparison's table, compiled."""

import itertools
import re

import pytest
from made_up import NAMES, SPREAD, lines_of, made_up, result, results_of
from support import program_or_skip, run

from deahc.problems.catalogue import SUITE
from deahc.report import text
from deahc.report.layout import Table
from deahc.verdicts.tables import compare_with_paper


def compiled(latex, folder, options="twocolumn", program="pdflatex"):
    """An article that holds it."""
    packages = r"\usepackage{graphicx}" * (options == "onecolumn")
    (folder / "paper.tex").write_text(
        rf"\documentclass[{options}]{{article}}{packages}\begin{{document}}x{latex}\end{{document}}",
        "utf-8",
    )
    run([program_or_skip(program), "-interaction=nonstopmode", "-halt-on-error", "paper"], folder)
    log = (folder / "paper.log").read_text("latin-1")
    assert not re.findall("Overfull.*|too large.*|Missing character|multiply.defined", log)
    return folder / "paper.pdf"


@pytest.mark.slow
@pytest.mark.parametrize("options", ["twocolumn", "onecolumn"])
def test_nine_algorithms_share_one_table_with_a_short_caption(options, tmp_path):
    results = results_of(made_up([*NAMES, *"abcd"], 8, 3).where(problem=SUITE[:12]))
    compiled(results.latex(), tmp_path, options)
    assert re.findall(r"\\caption\{(.*?)\}", results.latex()) == ["Final error over 8 trials"]
    assert r"\caption{Mine \& 50\%}" in results.latex(caption="Mine & 50%")


@pytest.mark.slow
def test_a_greek_label_compiles_to_dvi_too(tmp_path):
    compiled(results_of(made_up(["(μ+λ)-ES", "DE"], 8, 3)).latex(), tmp_path, program="latex")
    assert (tmp_path / "paper.dvi").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "parts"),
    [
        (NAMES, 1),
        ([*NAMES, "a sixth"], 1),
        ([f"SHADE WITHOUT THE ARCHIVE NO {k}" for k in range(8)], 1),
        ([f"SHADE_with_no_gap_in_its_name{k}" for k in range(16)], 2),
    ],
)
def test_each_part_fits_a_two_column_article_and_has_the_reference(names, parts, tmp_path):
    runs = made_up(names, 8, 100)
    compiled(results_of(runs, names[1]).latex(), tmp_path)
    latex = results_of(runs.where(problem=SUITE[:6]), names[1]).latex()
    tables = latex.split(r"\begin{table")[1:]
    assert len(tables) == len(set(re.findall(r"\\label\{tab:.*\}", latex))) == parts
    assert all(r"\caption{Continued.}" in table and "Holm" not in table for table in tables[1:])
    assert [table.count("bfseries") > 3 for table in tables] == [True, False][:parts]

    def unwrapped(words):
        return re.sub(r"\\shortstack|\\strut|\[-3pt\]|[\\{} ]", "", words)

    headings = [list(map(unwrapped, lines_of(table)["Function"])) for table in tables]
    written = [unwrapped(text.latex(name)) for name in names]
    assert all(written[1] in part for part in headings)
    assert set(itertools.chain(*headings)) == set(written)
    assert "& paper" not in Table("I", compare_with_paper("I", runs)).latex()


@pytest.mark.slow
def test_a_long_table_with_many_digits_fits_its_pages(tmp_path):
    runs = [
        result(name, problem, 1e6 + 1e-5 * place * SPREAD, swept={"F": f})
        for f in (0.5, 0.7, 0.9, 1)
        for problem in SUITE
        for place, name in enumerate(NAMES)
    ]
    compiled(results_of(runs).latex(), tmp_path)


@pytest.mark.slow
def test_labels_print_as_typed(tmp_path):
    names = ["(μ,λ)–ES’s", "Łódź_ą--β", "ΔΩ e\u0301ß", '#1 ~^"&%{}<>']
    results = results_of(made_up(names, 8, 3))
    assert not any("cannot print" in note for note in results.notes)
    pdf = compiled(results.latex(), tmp_path)
    run([program_or_skip("pdftotext"), "-layout", "-enc", "UTF-8", pdf])
    found = pdf.with_suffix(".txt").read_text("utf-8")
    assert [name for name in names if name.replace("e\u0301", "é") not in found] == []


@pytest.mark.slow
def test_each_character_compiles_or_is_named(tmp_path):
    known = [c for c in map(chr, range(33, 0x2300)) if not text.unprintable(c)]
    assert len(known) > 300
    compiled(r"\def\typed#1#2{#2}\raggedright " + text.latex(" ".join(known) + " 中"), tmp_path)
    assert "cannot print ж中" in results_of(made_up(["中é", "ж"], 8, 3)).notes[-1]
