import numpy as np
import pytest

from deahc.cli import main
from deahc.notebook import parameters
from deahc.notebook.parameters import convert, read_file

TEXT = "# réglages\ntrials: 5.0\nFunctions:\n  - SPH\n  - f9\nbudget_scale: 1e-1\nseed: 010\n"
EXPECTED = {"trials": 5, "functions": ["sph", "F9"], "budget_scale": 0.1, "seed": 10}


@pytest.mark.parametrize(
    ("name", "forms", "expected"),
    [
        ("trials", [300, 300.0, "3e2", " 300 ", "300.0"], 300),
        (
            "functions",
            ["sph,F1", "SPH, f1", "[sph, F1]", "['sph', \"F1\"]", ["sph", "f1"]],
            ["sph", "F1"],
        ),
        (
            "dimensions",
            ["[10,30]", "10,30", "10; 30", [10, "3e1"], "(10, 30)", "10 30 10"],
            [10, 30],
        ),
        ("dimensions", [10, 10.0, "10"], [10]),
        ("algorithms", ["de, mgg+undx"], ["DE", "MGG+UNDX"]),
        (
            "algorithms",
            [
                "DE, (μ,λ)-ES (p=1) = m:a.b; j DE=desp",
                "[de,(μ,λ)-ES (p=1)=m.py:a.b,j DE=DESP]",
                ["DE", "(μ,λ)-ES (p=1)=m:a.b", {"j DE": "desp"}],
            ],
            ["DE", {"(μ,λ)-ES (p=1)": "m:a.b"}, {"j DE": "DESP"}],
        ),
        ("sizes", ["a=100,b=5", {"a": 1e2, "b": "5"}, [{"a": 100}, "b=5"]], [{"a": 100}, {"b": 5}]),
        ("sizes", [None, "None", {}, []], None),
        ("budget_scale", [1e-6, "1e-6", "1E-06"], 1e-6),
        ("boundary", ["none", "None", None, "NONE"], "none"),
        ("workers", [None, "None", "null", ""], None),
        ("seed", [2**62 + 1, str(2**62 + 1)], 2**62 + 1),
    ],
)
def test_values_are_understood_however_they_arrive(name, forms, expected):
    assert [convert({name: form})[name] for form in forms] == [expected] * len(forms)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_means_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "mes réglages.yaml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert convert(read_file(path)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"trials: 5\ntrials: 6", "line 2: trials is given twice"),
        (b"algorithms:\n  a: DE\n  a: DESP", "line 3: a is given twice"),
        (b"trials: {a: 5}", "trials must be a finite number"),
        (b"trials = 5", "name: value"),
        (b"", "name: value"),
        (b"F: 1\ntrials: [5", r'not valid YAML in UTF-8: while parsing[^^]*p\.yaml", line 2[^^]*$'),
        ("out: é".encode("cp1252"), "not valid YAML in UTF-8"),
        (TEXT.encode("utf-16-le"), "not valid YAML in UTF-8"),  # with no byte-order mark
        (b"F: 0,5", "has a comma"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        convert(read_file(tmp_path / "p.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("V-Z", "valid: V-C, V-D, V-E, V-F, V-G, V-H"),
        ("V-C -p n_trails 5", "valid: trials, functions"),
        ("V-C -p populations 50", "unknown parameter"),
        ("V-C -p functions sphere", "(did you mean 'sph'?); valid: sph, ros"),
        ("V-C -p functions nowhere:mine", "No module named 'nowhere'"),
        ("V-C -p functions math:pi", "must be a deahc.Problem"),
        ("V-C -p functions os:fspath", "given 30 it raised TypeError"),
        ("V-C -p algorithms math:pi", "takes (fun, bounds, max_evals, rng)"),
        ("V-C -p algorithms json:dumps", "takes (fun, bounds, max_evals, rng)"),
        ("V-C -p reading both", "valid: inferred, printed"),
        ("V-C -p F 0,5", "has a comma"),
        ("V-C -p algorithms LSHADE", "did you mean 'L-SHADE'"),
        ("V-C -p algorithms PSO", "valid: auto, DE"),
        ("V-C -p algorithms a=DE,a=DESP", "two of the algorithms are labelled 'a'"),
        ("V-C -p algorithms DE=DESP", "'DE' is a column of the paper's"),
        ("V-C -p algorithms =DESP", "a label in algorithms must be one line of text"),
        ("V-C -p algorithms a=", "unknown method ''"),
        ("V-C -p sizes 100", "sizes go by label"),
        ("V-C -p sizes jDE=100", "unknown label in sizes 'jDE'"),
        ("V-C -p sizes DE=3", "from 4 to"),
        ("V-C -p sizes DE=1,500", "sizes must be from 2"),
        ("V-C -p sizes DE=40,DE=50", "DE two sizes"),
        ("V-C -p algorithms a=deahc.reference:deahcspx -p sizes a=50", "a plain function"),
        ("V-C -p dimension 20 -p functions F1", "valid: 10, 30, 50"),
        ("V-E -p functions F1 -p dimensions 100", "valid: 10, 30, 50"),
        ("V-C -p trials 2.5", "whole number"),
        ("V-C -p trials 1e9", "from 1 to 100,000"),
        ("V-C -p trials 1,000", "has a comma"),
        ("V-D -p populations 1,000", "thousands separator"),
        ("V-D -p sizes MGG+UNDX=5 -p algorithms MGG+UNDX", "from 6 to"),
        ("V-E -p dimensions 1e6", "from 1 to 5,000"),
        ("V-C -p budget_scale nan", "finite"),
        ("V-C -p Cr 9", "from 0 to 1"),
        ("V-C --workers 0", "workers must be from 1"),
        ("V-C -f absent.yaml", "absent.yaml"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line_before_any_work(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", *arguments.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("0.5,0.7,0.9", [0.5, 0.7, 0.9]),
        ("0.9 .5", [0.5, 0.9]),
        ([0, 1], [0, 1]),
        ("0, 1", [0, 1]),
        ("0.5", 0.5),
    ],
)
def test_a_sweep_is_understood_and_a_decimal_comma_is_not(typed, expected):
    assert parameters.convert({"Cr": typed}) == {"Cr": expected}
    for wrong in ("0,5", "0,5; 0,7", "0,1"):
        with pytest.raises(ValueError, match=r"has a comma.*sweep"):
            parameters.convert({"F": wrong})


def test_arrays_and_ranges_are_lists():
    given = {"F": np.linspace(0.5, 0.9, 3), "dimensions": range(10, 31, 20)}
    assert convert(given) == {"F": [0.5, 0.7, 0.9], "dimensions": [10, 30]}
