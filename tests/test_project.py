"""Packaging, layers and documents."""

import ast
import graphlib
import re
import sys
import tomllib
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from support import DEAHC, ROOT, SMALL, loud, run, table

import deahc

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
DOCUMENTS = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
# What each layer may import, besides the helpers that lie directly in the package.
LAYERS = {"compiled": set(), "problems": {"compiled"}, "algorithms": {"compiled"}}
LAYERS["optimize"] = LAYERS["trials"] = {"compiled", "problems", "algorithms"}
LAYERS["verdicts"] = {"compiled", "problems", "algorithms", "trials"}
LAYERS["report"] = LAYERS["verdicts"] | {"verdicts"}
LAYERS["notebook"] = set(LAYERS) - {"optimize"}
LAYERS["beyond"] = set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob(f"deahc/{layer}/**/*.py")]
    modules = [n.module for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
    imported = {module.split(".")[1] for module in modules if module.startswith("deahc.")}
    assert imported & set(LAYERS) <= LAYERS[layer] | {layer}


def test_no_files_import_one_another_in_a_circle():
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.glob("deahc/**/*.py")
    }
    imports = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                imports[module] |= names & paths.keys()
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(paths)


def test_the_public_names():
    names = [
        "DifferentialEvolution",
        "LocalSearch",
        "Optimizer",
        "Problem",
        "compare",
        "load",
        "minimize",
        "problem",
    ]
    assert deahc.__all__ == names
    assert all(callable(getattr(deahc, name)) for name in names)


def test_conda_users_get_the_same_project():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    python, *packages, pip = listed
    version = re.fullmatch(r"python=(3\.\d+)", python)[1]  # Binder reads no other form
    assert version in SpecifierSet(PROJECT["requires-python"])
    wanted = [line for line in PROJECT["dependencies"] if ";" not in line]  # the rest pick wheels
    assert set(map(Requirement, packages)) == set(map(Requirement, [*wanted, "pip"]))
    assert pip == {"pip": ["-e ."]}


@pytest.mark.parametrize("python", ["3.11", "3.14"])
@pytest.mark.parametrize("system", ["linux x86_64", "darwin x86_64", "darwin arm64", "win32 AMD64"])
def test_every_requirement_is_pinned_once_within_its_range(system, python):
    names = ("sys_platform", "platform_machine", "python_version")
    there = dict(zip(names, [*system.split(), python], strict=True))

    def applying(lines):
        return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(there)]

    pins = applying(re.findall(r"^\w.*", (ROOT / "constraints.txt").read_text("utf-8"), re.M))
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for requirement in applying(PROJECT["dependencies"] + extras):
        if requirement.name != "deahc":
            ((pin,),) = [p.specifier for p in pins if p.name == canonicalize_name(requirement.name)]
            assert pin.operator == "=="
            assert requirement.specifier.contains(pin.version, prereleases=True)


def test_the_workflow_and_ci_call_make_test():
    workflow = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_text("utf-8"))
    job = workflow["jobs"]["test"]
    assert {"make test", "python scripts/make.py test"} < {step.get("run") for step in job["steps"]}
    systems = {entry["system"].split("-")[0] for entry in job["strategy"]["matrix"]["include"]}
    assert systems == {"ubuntu", "macos", "windows"}
    assert "make test" in (ROOT / ".ci/run").read_text("utf-8")
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == deahc.__version__


@pytest.mark.slow
def test_the_wheel_reproduces_a_section_from_any_folder(tmp_path):
    run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT])
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    env = loud(PYTHONPATH=str(tmp_path / "site"), DEAHC_CACHE_DIR=str(tmp_path / "cache"))
    command = [
        *DEAHC,
        "reproduce",
        "V-C",
        *SMALL,
        "-p",
        "functions",
        "F1",
        "-p",
        "algorithms",
        "DE",
    ]
    assert "compiling" in run(command, elsewhere, env=env).stderr
    assert table(elsewhere / "results", 1).paper_mean.tolist() == [3.87e-14]
    where = run([sys.executable, "-c", "import deahc; print(deahc.__file__)"], elsewhere, env=env)
    assert where.stdout.startswith(str(tmp_path))


@pytest.mark.parametrize("path", DOCUMENTS, ids=lambda path: path.name)
def test_links_and_named_code_exist(path):
    text = path.read_text("utf-8")
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    for name, link in re.findall(r"\[`(\w+)`\]\(([^)]+\.py)\)", text):
        assert re.search(rf"^(def |class )?{name}\b", (path.parent / link).read_text("utf-8"), re.M)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    "name",
    [
        "docs/api.md",
        *(pytest.param(p, marks=pytest.mark.slow) for p in ("README.md", "docs/compare.md")),
    ],
)
def test_the_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.S)
    names = {"__name__": "__main__"}
    exec("\n".join(blocks), names)
    if name == "docs/api.md":
        assert names["result"].success
    else:
        assert (names["results"].notes, len(names["results"].tests) > 0) == ([], True)
        assert "Mine" in (tmp_path / "mine/data/tables/comparison.tex").read_text("utf-8")
