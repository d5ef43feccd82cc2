"""The `deahc` command."""

import argparse
import collections
import io
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import deahc
from deahc import locations, notices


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
        help="V-C to V-H, or one in notebooks/beyond (default: all six, length and findings)",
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
        command.add_argument(
            "--workers", metavar="N", help="cores to use (default: all, but one for your own code)"
        )
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    # nbformat's validator loads this optional parser of IRIs, which takes seconds and is not used.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    import pandas as pd

    from deahc.notebook import execution, index, parameters
    from deahc.report import provenance
    from deahc.verdicts import score

    pairs = [pair for path in arguments.files for pair in parameters.read_file(path).items()]
    pairs += arguments.parameters
    for flag in parameters.PLUMBING:
        if vars(arguments)[flag] is not None:
            pairs.append((flag, vars(arguments)[flag]))
    given: dict[str, Any] = {name.lower(): value for name, value in pairs}
    chosen = parameters.convert({"out": given.get("out")})["out"]
    out = Path(chosen or "results").expanduser().resolve()
    names = list(dict.fromkeys(map(index.named, arguments.sections))) or index.by_default(given)
    shares = execution.share_out(names, given | {"out": str(out)})
    out.mkdir(parents=True, exist_ok=True)

    if minutes := index.minutes(names):
        notices.send(f"deahc: at the paper's scale, and from an empty store, this takes {minutes}.")
    done = []
    try:
        for settings, share in shares.items():
            done.append(execution.execute(settings, share))
    finally:
        warnings = execution.write_report(settings.folder) if done else []
    tables = [table for outcome in done for table in outcome.tables]
    claims = pd.concat(outcome.claims for outcome in done)
    for how, found in score.scores(tables, claims).items():
        print(f"{how}. {found}")
    for outcome in done:
        for finding in outcome.findings if outcome.record["is_papers"] else ():
            print("Our finding: {}. {}: {}.".format(*finding))
    records = pd.DataFrame(outcome.record for outcome in done)
    print(f"Computed {records.computed.sum():,} runs and reused {records.reused.sum():,}.")
    print(f"Open {out / execution.report_name(settings.folder)}.")
    for warning in [*records.faults.sum(), *warnings, *provenance.outdated(out)]:
        print(f"deahc: {warning}", file=sys.stderr)
    return 1 if records.failed.any() else 0


def _verify(arguments: argparse.Namespace) -> int:
    from deahc import beyond  # noqa: F401 (stored runs name its classes)
    from deahc.notebook import parameters
    from deahc.processes import available_cores
    from deahc.trials.verify import verify

    workers = parameters.convert({"workers": arguments.workers})["workers"] or available_cores()
    store = Path(arguments.out or locations.checkout() or "results") / "data" / "runs"
    if not (paths := sorted(store.glob("*.npz"))):
        raise ValueError(f"no runs in {store}; `deahc reproduce` makes them")
    matched, failures, skipped = verify(paths, everything=arguments.all, workers=workers)
    for reason, count in collections.Counter(skipped).items():
        print(f"skipped {count:,} of the cells: {reason}")
    for line in failures:
        print(f"FAILED {line}")
    found = f"{sum(matched):,} trials of {len(matched):,} cells match bit for bit"
    if not matched:
        found = "nothing was verified"
    print(f"{store}: {found}; {len(failures)} failed, {len(skipped)} skipped.")
    return 1 if failures or not matched else 0


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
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
