"""The `deahc` command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import deahc
from deahc import checks, locations


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="deahc", description=deahc.__doc__)
    parser.add_argument("--version", action="version", version=f"deahc {deahc.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "run notebooks, and write their tables, their figures and report.html"
    run = commands.add_parser("reproduce", help=about, description=about)
    run.set_defaults(command=_reproduce)
    run.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help="V-C to V-H (default: all six), or a notebook in notebooks/beyond, such as readings",
    )
    run.add_argument("--out", metavar="DIR", help="the output folder (default: results)")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run the trials on this Dask cluster")
    run.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter, such as -p trials 100; it overrides -f",
    )
    run.add_argument(
        "-f",
        action="append",
        default=[],
        type=Path,
        dest="files",
        metavar="FILE",
        help="read parameters from a YAML file",
    )

    about = "recompute stored runs from their seeds, and compare"
    check = commands.add_parser("verify", help=about, description=about)
    check.set_defaults(command=_verify)
    check.add_argument("--all", action="store_true", help="every trial, not one of each cell")
    check.add_argument(
        "--out", metavar="DIR", help="the folder to check (default: this clone, or else results)"
    )
    for command in (run, check):
        command.add_argument("--workers", metavar="N", help="cores to use (default: all)")
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    # nbformat's validator loads this optional parser of IRIs, which takes seconds and is not used.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    import pandas as pd

    from deahc.notebook import execution, index, parameters
    from deahc.report import score

    known = index.notebooks()
    names = [checks.one_of("section", name, known) for name in arguments.sections]
    names = list(dict.fromkeys(names or score.SECTIONS))
    pairs = [pair for path in arguments.files for pair in parameters.read_file(path).items()]
    flags = [(name, vars(arguments)[name]) for name in parameters.PLUMBING]
    pairs += [*arguments.parameters, *(flag for flag in flags if flag[1] is not None)]
    given: dict[str, Any] = {name.lower(): value for name, value in pairs}
    chosen = parameters.convert({"out": given.get("out")})["out"]
    out = Path(chosen or "results").expanduser().resolve()
    shares = index.share_out(names, given | {"out": str(out)})
    out.mkdir(parents=True, exist_ok=True)

    done = [execution.execute(name, shares[name], out) for name in names]
    tables, claims = [t for d in done for t in d.tables], pd.concat(d.claims for d in done)
    for how, outcome in score.scores(tables, claims).items():
        print(f"{how}. {outcome}")
    computed, reused = sum(d.computed for d in done), sum(d.reused for d in done)
    print(f"Computed {computed:,} runs and reused {reused:,}.")
    print(f"Open {out / 'report.html'}; data/tables, figures and notebooks are beside it.")
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    from deahc.beyond import bbob
    from deahc.experiments.verify import verify
    from deahc.notebook import parameters
    from deahc.processes import available_cores

    workers = parameters.convert({"workers": arguments.workers})["workers"] or available_cores()
    clone = locations.checkout()
    places = [Path(), Path("results")]
    if clone:
        places.insert(0 if Path.cwd().is_relative_to(clone) else 2, clone)
    if arguments.out:
        places = [Path(arguments.out)]
    store = next((s for place in places if any((s := place / "data/runs").glob("*.npz"))), None)
    if store is None:
        raise ValueError(f"no runs in {arguments.out or 'results'}; `deahc reproduce` makes them")
    paths = sorted(store.glob("*.npz"))
    result = verify(paths, everything=arguments.all, workers=workers, others=bbob.problem_described)
    for line in result.skipped:
        print(f"skipped {line}")
    for line in result.failures:
        print(f"FAILED {line}")
    print(
        f"{store}: {result.trials:,} trials of {result.cells:,} cells match bit for bit; "
        f"{len(result.failures)} failed, {len(result.skipped)} skipped."
    )
    return 1 if result.failures else 0


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(arguments.command(arguments))
    except KeyboardInterrupt:
        print("\ndeahc: stopped. Finished trials are kept for the next run.", file=sys.stderr)
        return 130
    except (ValueError, OSError, RuntimeError, ImportError) as error:
        print(f"deahc: {error}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    finally:
        signal.signal(signal.SIGTERM, previous)
