"""The store and the dispatcher: nothing is lost, and nothing stale is served."""

import dataclasses
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import ROOT, copy_of_package, edit, packages_or_skip, python, small_cell
from users import MINE

import deahc
from deahc import DifferentialEvolution, Problem, files, notices
from deahc.algorithms.methods import METHODS
from deahc.beyond import peers
from deahc.cli import main
from deahc.notebook.lineup import Lineup
from deahc.problems import bbob
from deahc.problems.catalogue import off_centre, table_xi_problems
from deahc.trials.cell import run_trials
from deahc.trials.dispatcher import Dispatcher
from deahc.trials.identity import describe, key_of, rebuild
from deahc.trials.machine import describe_machine
from deahc.trials.store import Store, file_name, read_cell, write_cell
from deahc.trials.users_code import identified_algorithm, identified_problem
from deahc.trials.verify import verify
from deahc.trials.workers import Workers

N_30 = deahc.problem("sph", 30)


def trials(folder, cells, count, workers=2):
    dispatcher = Dispatcher(Store(folder), Workers(workers, None))
    found = dispatcher.run(cells, count, "test")
    return [each.tobytes() for each in found], (dispatcher.computed, dispatcher.reused)


def test_results_do_not_depend_on_workers_order_or_earlier_trials(tmp_path):
    cells = [small_cell("F4", "DEahcSPX", budget=100_000), small_cell("ras")]
    alone, counts = trials(tmp_path / "a", cells, 40, workers=1)
    assert counts == (80, 0)
    trials(tmp_path / "b", cells[::-1], 7, workers=3)
    assert trials(tmp_path / "b", cells, 40, workers=3) == (alone, (66, 14))
    assert trials(tmp_path / "b", cells, 5)[1] == (0, 10)


@pytest.mark.slow
def test_a_python_function_gives_the_same_bits_in_worker_processes(tmp_path):
    cell = small_cell(Problem("mine", lambda x: float(x @ x), [(-1, 2)] * 3), budget=300)
    assert trials(tmp_path, [cell], 3)[0] == [run_trials(cell, range(3)).tobytes()]


def test_a_file_is_readable_with_numpy_alone(tmp_path):
    cell = small_cell(budget=60_000)
    trials(tmp_path, [cell], 3)
    with np.load(tmp_path / file_name(cell), allow_pickle=False) as file:
        about, records, marks = json.loads(str(file["about"])), file["trials"], file["marks"]
    assert (about["format"], about["cell"]["algorithm"]["mutation"]) == (1, 0.9)
    assert records["trial"].tolist() == [0, 1, 2]
    for record in records:
        assert record["curve"][-1] == np.float32(record["error"])
        assert ((record["curve"] < 1e-6) == (marks >= record["reached_at"])).all()


def test_the_key_covers_every_setting():
    cell = small_cell()
    changes = [{"population": 31}, {"boundary": "clip"}, {"budget": 3001}, {"seed": 2}]
    changes += [{"stop_error": 1.0}, {"algorithm": DifferentialEvolution(recombination=0.9000001)}]
    changes += [{"problem": dataclasses.replace(cell.problem, accuracy=1)}]
    changes += [{"problem": dataclasses.replace(cell.problem, bounds=[(-5, 5)] * 10)}]
    keys = {key_of(dataclasses.replace(cell, **change)) for change in changes}
    assert len(keys - {key_of(cell)}) == len(changes)
    assert key_of(small_cell()) == key_of(cell)


@pytest.mark.parametrize("method", METHODS)
def test_a_cell_is_rebuilt_from_its_description(method):
    for problem in (off_centre("ras", 10), table_xi_problems()[0]):
        cell = small_cell(problem, method)
        assert key_of(rebuild(json.loads(json.dumps(describe(cell))))) == key_of(cell)


@pytest.mark.slow
def test_an_edited_function_or_algorithm_gets_a_new_key(tmp_path):
    package = copy_of_package(tmp_path)
    edit(package / "problems/formulas.py", "+ 0.1 * radius", "+ 0.2 * radius")
    edit(package / "algorithms/control.py", "0.1 + 0.9 * uniform", "0.2 + 0.8 * uniform")
    program = f"""
import sys; sys.path.append({str(ROOT / "tests")!r})
from support import small_cell
from deahc.trials.identity import key_of
print(*(key_of(small_cell(*cell)) for cell in [("sph", "DE"), ("sal", "DE"), ("sph", "DESP")]))"""
    edited = python(program, tmp_path, DEAHC_CACHE_DIR=str(tmp_path / "cache")).stdout.split()
    usual = [key_of(small_cell(*cell)) for cell in [("sph", "DE"), ("sal", "DE"), ("sph", "DESP")]]
    assert [a == b for a, b in zip(edited, usual, strict=True)] == [True, False, False]


def test_editing_a_users_module_its_helper_or_its_data_gets_a_new_key(tmp_path, user):
    (tmp_path / "weight.txt").write_text("1")
    (tmp_path / "my_helper.py").write_text("def f(x):\n    return 1 if x[0] == 0.5 else x @ x\n")
    (tmp_path / "my_module.py").write_text(
        "import deahc, pathlib, my_helper\nw = float(pathlib.Path('weight.txt').read_text())\n"
        "def mine(n):\n    return deahc.Problem('p', lambda x: w * my_helper.f(x), [(0, 1)] * n)\n"
    )

    def key():
        problem = Lineup({"functions": ["my_module:mine"]}).problem("my_module:mine", 3)
        return key_of(small_cell(identified_problem(problem)))

    keys = [key(), key()]
    edits = [("my_helper.py", "return 1", "return 2"), ("weight.txt", "1", "2")]
    for name, old, new in [*edits, ("my_module.py", "w * my", "3 * my")]:
        edit(tmp_path / name, old, new)
        keys.append(key())
    assert keys[0] == keys[1]
    assert len(set(keys)) == 4


@pytest.mark.parametrize("damage", ["emptied", "cut short", "one bit", "another cell"])
def test_a_damaged_file_is_named_and_recomputed(tmp_path, monkeypatch, damage):
    cell, other, said = small_cell(), small_cell("ras"), []
    (whole, _), _ = trials(tmp_path, [cell, other], 4)
    path = tmp_path / file_name(cell)
    content = path.read_bytes()
    path.write_bytes(
        {
            "emptied": b"",
            "cut short": content[:-100],
            "one bit": content[:1200] + bytes([content[1200] ^ 1]) + content[1201:],
            "another cell": (tmp_path / file_name(other)).read_bytes(),
        }[damage]
    )
    monkeypatch.setattr(notices, "send", said.append)
    assert trials(tmp_path, [cell], 4) == ([whole], (4, 0))
    assert sum(path.name in text for text in said) == 1
    assert path.read_bytes() == content


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    path = tmp_path / file_name(small_cell())
    files.write_archive(path, "deahc runs", 2, {}, {"anything": np.zeros(1)})
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"{path.name} has format 2"):
        trials(tmp_path, [small_cell()], 2)
    assert path.read_bytes() == content


def test_a_write_that_runs_out_of_room_keeps_the_old_file(tmp_path):
    resource = pytest.importorskip("resource")
    cell = small_cell()
    trials(tmp_path, [cell], 3)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(OSError, match=file_name(cell)):
            trials(tmp_path, [cell], 100)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == [file_name(cell)]
    assert trials(tmp_path, [cell], 100) == ([run_trials(cell, range(100)).tobytes()], (97, 3))


def test_a_fallback_store_is_read_and_never_written(tmp_path):
    cell = small_cell()
    trials(tmp_path / "committed", [cell], 3)
    dispatcher = Dispatcher(Store(tmp_path / "mine", tmp_path / "committed"), Workers(1, None))
    dispatcher.run([cell], 5, "test")
    assert (dispatcher.computed, len(read_cell(tmp_path / "committed" / file_name(cell))[1])) == (
        2,
        3,
    )


def test_verify_finds_one_changed_digit(tmp_path):
    cell = small_cell()
    trials(tmp_path, [cell], 4)
    good, bad = tmp_path / file_name(cell), tmp_path / "bad.npz"
    about, records = read_cell(shutil.copy(good, bad))
    records["error"][2] = np.nextafter(records["error"][2], 0)
    write_cell(bad, about, records, cell.marks)
    result = verify([good, bad], everything=True, workers=2)
    assert (result.matched, result.failures) == (
        [4],
        [f"{bad}: trial 2 does not come out as stored"],
    )


def test_writers_at_once_lose_no_trial(tmp_path):
    cell = small_cell()
    made = run_trials(cell, range(16))
    with ThreadPoolExecutor(8) as writers:
        list(writers.map(lambda k: Store(tmp_path).save(cell, made[k : k + 1]), range(16)))
    assert Store(tmp_path).load(cell).tobytes() == made.tobytes()


@pytest.mark.parametrize("is_resealed", [False, True])
def test_verify_fails_a_slow_cell_that_rests_on_other_libraries(is_resealed, tmp_path):
    cell = small_cell("sph", "MA-S2", population=50, budget=30_000, stop_error=1.0)
    Store(tmp_path).save(cell, run_trials(cell, [0]))
    path = tmp_path / file_name(cell)
    about, records = read_cell(path)
    records["error"] /= 2
    if is_resealed:  # it is caught by running it, though another version made it
        about["made_with"]["deahc"] = "0.1.0"
        write_cell(path, about, records, cell.marks)
    else:  # it is caught by its digest, though another machine made it
        about["made_with"]["cpu"] = "another"
        files.write_archive(path, "deahc runs", 1, about, {"trials": records})
    assert len(verify([path], everything=False, workers=1).failures) == 1


def test_ma_s2_keeps_its_results_for_as_long_as_it_keeps_its_revision():
    """Its key cannot see an edit. If this fails after one, change `revision`, and refresh."""
    cells = map(read_cell, ROOT.glob("data/runs/ros_N30_P50_*"))
    ((about, records),) = [c for c in cells if c[0]["cell"]["algorithm"]["kind"].startswith("Meta")]
    if any(about["made_with"][name] != describe_machine()[name] for name in ("system", "scipy")):
        pytest.skip("MA-S2 rests on SciPy's arithmetic, and its runs were made with another")
    cell = rebuild(about["cell"])
    assert key_of(cell) == about["key"]
    assert run_trials(cell, [0]).tobytes() == records[:1].tobytes()


def test_verify_says_when_it_checked_nothing(tmp_path, capsys):
    cell = small_cell(Problem("mine", lambda x: float(x @ x), [(-1, 2)] * 3), budget=40)
    Store(tmp_path / "data/runs").save(cell, run_trials(cell, [0]))
    assert main(["verify", "--out", str(tmp_path)]) == 1
    assert "nothing was verified" in capsys.readouterr().out


@pytest.mark.parametrize("missing", [["pygmo"], ["cma", "ioh", "pygmo"]])
def test_verify_does_without_the_peers_and_names_them(missing, tmp_path, capsys, monkeypatch):
    packages_or_skip(*{"cma", "ioh"} - set(missing))
    cells = {
        "": small_cell(),
        "cma": small_cell(method=peers.CMAES(), budget=50),
        "pygmo": small_cell(method=peers.Pygmo1220(), budget=50),
        "ioh": small_cell(bbob.problem("f1", 2), budget=50),
    }
    for package, cell in cells.items():
        records = np.zeros(1, cell.record) if package in missing else run_trials(cell, [0])
        Store(tmp_path / "data/runs").save(cell, records)
    for package in missing:
        monkeypatch.setitem(sys.modules, package, None)
    assert main(["verify", "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert f"of {4 - len(missing)} cells match bit for bit; 0 failed" in said
    for package in missing:
        assert f'skipped 1 of the cells: they need {package}: pip install ".[peers]"' in said


def test_editing_an_algorithm_gets_a_new_key(tmp_path, user):
    (tmp_path / "mine.py").write_text(MINE)

    def keys():
        lineup = Lineup({"algorithms": ["mine:best", "mine:search"]})
        algorithms = map(identified_algorithm, lineup.algorithms.values())
        return [key_of(small_cell("sph", algorithm)) for algorithm in algorithms]

    first = keys()
    assert keys() == first
    edit(tmp_path / "mine.py", "0.6", "0.7")
    edit(tmp_path / "mine.py", "bounds[:, 1]", "0")
    assert not set(keys()) & set(first)


def spoil(folder, cell):
    """As if the code that stored the cell had been another."""
    about, records = read_cell(folder / file_name(cell))
    records["error"] *= 2
    write_cell(folder / file_name(cell), about, records, cell.marks)


@pytest.mark.parametrize("is_fallback", [False, True])
@pytest.mark.parametrize("change", [{"population": 31}, {"boundary": "clip"}, {"name": N_30}])
def test_a_stale_sample_condemns_its_algorithms_trials_and_no_others(change, is_fallback, tmp_path):
    usual, odd, other = small_cell(), small_cell(**change), small_cell(method="DESP")
    unsampled = small_cell("ras")
    expected, _ = trials(tmp_path / "old", [usual, odd, other, unsampled], 3)
    for cell in (odd, unsampled):
        spoil(tmp_path / "old", cell)
    folders = [tmp_path / "new", tmp_path / "old"] if is_fallback else [tmp_path / "old"]
    dispatcher = Dispatcher(Store(*folders), Workers(1, None))
    found = dispatcher.run([usual, odd, other], 3, "test") + dispatcher.run([unsampled], 3, "test")
    assert [each.tobytes() for each in found] == expected
    assert (dispatcher.faults.stale, dispatcher.computed, dispatcher.reused) == ([odd], 9, 3)
    assert len(list(tmp_path.glob("old/outdated/*"))) == (0 if is_fallback else 3)


@pytest.mark.slow
@pytest.mark.parametrize(("cpu", "computed"), [({}, 1), ({"cpu": "another"}, 0)])
def test_a_sample_minds_another_machines_arithmetic(cpu, computed, tmp_path):
    cell = small_cell("sph", "MA-S2", population=50, budget=300)
    trials(tmp_path, [cell], 1)
    spoil(tmp_path, cell)
    about, records = read_cell(tmp_path / file_name(cell))
    about["made_with"] |= cpu
    write_cell(tmp_path / file_name(cell), about, records, cell.marks)
    assert trials(tmp_path, [cell], 1)[1] == (computed, 1 - computed)


def test_trials_that_another_machine_began_are_checked_only_there(tmp_path):
    cell = small_cell(method="MA-S2", budget=200)
    Store(tmp_path).save(cell, run_trials(cell, [0]))
    path = tmp_path / file_name(cell)
    about, records = read_cell(path)
    records["error"] *= 2
    write_cell(
        path, about | {"made_with": dict.fromkeys(about["made_with"], "other")}, records, cell.marks
    )
    Store(tmp_path).save(cell, run_trials(cell, [1]))
    assert Store(tmp_path).repeatable(tmp_path, cell)["trial"].tolist() == [1]
    found = verify([path], everything=True, workers=1)
    assert (found.failures, len(found.skipped)) == ([], 1)
