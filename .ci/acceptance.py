"""Hold the release build to reference results and independent judges.

They lie in ../shared, outside the repository. Its setup.sh makes their data and the Python that
runs this file. Without a name, every check runs.
"""

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
DATA = Path(os.environ.get("ENLSIP_CACHE", Path.home() / ".cache/enlsip")) / "data"
RELEASE = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
ENLSIP = RELEASE / "enlsip"
METERS = SHARED / "workload/meters.toml"
MPIRUN = [
    *("mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"),
    *("--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
    # Ranks and threads outnumber the cores, so one that spins holds up the one that it waits for.
    *("--mca", "mpi_yield_when_idle", "1"),
]
# Only a guard against hangs: no check depends on speed.
PATIENCE_SECONDS = 600
MOST_VIOLATION = 1e-6

Row = dict[str, str]
Summary = dict[str, Any]
# A check yields its cases, each a name and a function that raises Failure or returns.
Cases = Iterator[tuple[str, Callable[[], None]]]


class Failure(Exception):
    """A case does not hold."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Failure(message)


def require_close(what: str, found: float, expected: float, tolerance: float) -> None:
    require(
        abs(found - expected) <= tolerance * abs(expected),
        f"{what} is {found!r}, not {expected!r} to {tolerance:g}",
    )


def require_equal(what: str, found: object, expected: object) -> None:
    require(found == expected, f"{what} is {found}, not {expected}")


def table(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def run(*command: object, feed: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [str(word) for word in command],
        input=feed,
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
        check=False,
    )


def output(*command: object, feed: str = "") -> str:
    """What a command prints. It must succeed."""
    ended = run(*command, feed=feed)
    lines = (ended.stderr + ended.stdout).splitlines()[-30:]
    tail = "".join(f"\n    {line[:300]}" for line in lines)
    require(ended.returncode == 0, f"exit status {ended.returncode}{tail}")
    return ended.stdout


def solve(model: Path, *options: object, ranks: int = 1) -> Summary:
    """The summary of a solve, which must converge."""
    launcher = [*MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    summary: Summary = json.loads(
        output(*launcher, ENLSIP, "solve", model, "--json", "--quiet", *options)
    )
    require_equal("status", summary["status"], "converged")
    require_equal("ranks", summary["ranks"], ranks)
    return summary


def bits(summary: Summary) -> str:
    """Python prints different floats differently, so equal texts are equal bits."""
    return json.dumps([summary["parameters"], summary["sum_of_squares"]])


def judge(script: str, *arguments: object) -> Cases:
    def case() -> None:
        print(output(sys.executable, "-B", SHARED / "check" / script, *arguments), end="")

    yield script, case


def replay() -> Cases:
    """the Fortran library repeats every recorded run bit for bit"""
    return judge("replay.py", RELEASE / "libenlsip_fortran.so")


def score() -> Cases:
    """all 198 test problems are solved, with no false success"""
    return judge("score.py", ENLSIP, "--at-least", 198)


def cutest() -> Cases:
    """at least 202 of the 209 problems from CUTEst are solved, with no false success"""
    return judge("score.py", ENLSIP, "--folder", SHARED / "cutest", "--at-least", 202)


def stress() -> Cases:
    """98% converge from random starts and in random units, with no false success"""
    return judge("stress.py", ENLSIP)


def workflow() -> Cases:
    """a utility's daily work is right: tables, labels, states, kinks, errors and forecasts"""
    for seed in (1, 2, 3):
        for _, case in judge("workflow.py", ENLSIP, "--seed", seed):
            yield f"seed {seed}", case


def storage() -> Cases:
    """files' conventions are read right, inputs are never replaced, and memory is as foreseen"""
    return judge("storage.py", ENLSIP, "conventions", "inputs", "memory")


def field() -> Cases:
    """the everyday fits reach their optima, with the right standard errors"""
    return judge("cases.py", ENLSIP, SHARED / "problems/field")


def workload() -> Cases:
    """both meters models reach their optima, from tiny to large"""

    def case(expected: Row, data: Path, tolerance: float) -> None:
        model = SHARED / "workload" / f"{expected['model']}.toml"
        summary = solve(model, "--data", data)
        script = SHARED / "check/check_meters.py"
        verdict = json.loads(
            output(sys.executable, "-B", script, data, model, "-", feed=json.dumps(summary))
        )
        optimum, violation = float(expected["sum_of_squares"]), verdict["max_violation"]
        require_close("the point's sum of squares", verdict["sum_of_squares"], optimum, tolerance)
        require_close("sum_of_squares", summary["sum_of_squares"], optimum, tolerance)
        require(violation <= MOST_VIOLATION, f"the violation is {violation}")
        require_equal("rows", summary["rows"], int(expected["rows"]))
        require_equal("rows_skipped", summary["rows_skipped"], verdict["rows_skipped"])

    for row in table(SHARED / "workload/expected.csv"):
        # Homes without electric heating give many nearly equal local minima.
        suffix, tolerance = ("-gas", 1e-5) if float(row["gas_share"]) else ("", 1e-8)
        if row["size"] != "huge":
            name = row["size"] + suffix
            yield f"{row['model']} {name}", partial(case, row, DATA / f"{name}.h5", tolerance)


def real_cases() -> Iterator[tuple[Row, Path]]:
    for row in table(SHARED / "real-data/expected.csv"):
        yield row, SHARED / "real-data" / row["case"]


def real() -> Cases:
    """the real cases reach their optima, and forecast with the reference's error"""

    def case(expected: Row, folder: Path) -> None:
        model, test = folder / "model.toml", folder / "test.h5"
        with tempfile.TemporaryDirectory() as scratch:
            fit, forecast = Path(scratch, "fit.h5"), Path(scratch, "forecast.h5")
            summary = solve(model, "--data", folder / "train.h5", "--output", fit)
            optimum, violation = float(expected["sum_of_squares"]), summary["max_violation"]
            require_close("sum_of_squares", summary["sum_of_squares"], optimum, 1e-7)
            require(violation <= MOST_VIOLATION, f"the violation is {violation}")
            require_equal("rows", summary["rows"], int(expected["rows"]))
            output(ENLSIP, "predict", model, "--data", test, "--from", fit, "--output", forecast)
            with h5py.File(forecast) as predictions, h5py.File(test) as readings:
                predicted = predictions["predicted/fit"][()]
                # The readings may open with some history, which has no forecast.
                observed = readings["load"][()][..., -predicted.shape[-1] :]
        rmse = float(np.sqrt(np.nanmean((observed - predicted) ** 2)))
        require_close("the forecast's RMSE", rmse, float(expected["test_rmse"]), 1e-3)

    for row, folder in real_cases():
        yield row["case"], partial(case, row, folder)


def same_bits() -> Cases:
    """medium and the real cases give the same bits on 1 or 2 threads and 1 to 3 ranks"""

    def case(model: Path, data: Path) -> None:
        alone = bits(solve(model, "--data", data, "--threads", 1))
        for ranks, threads in [(1, 2), (2, 1), (2, 2), (3, 1)]:
            summary = solve(model, "--data", data, "--threads", threads, ranks=ranks)
            require(bits(summary) == alone, f"{ranks} ranks of {threads} threads give other bits")

    yield "medium", partial(case, METERS, DATA / "medium.h5")
    for row, folder in real_cases():
        yield row["case"], partial(case, folder / "model.toml", folder / "train.h5")


def layouts() -> Cases:
    """the 28 ways to store one file are read alike, or refused with the cause"""
    folder = DATA / "layouts"

    def refused(expected: Row) -> None:
        ended = run(ENLSIP, "solve", METERS, "--data", folder / expected["file"])
        require_equal("the exit status", ended.returncode, 2)
        require(
            re.search(expected["names"], ended.stderr) and "HDF5-DIAG" not in ended.stderr,
            f"the message must name {expected['names']}, with no error stack:\n{ended.stderr}",
        )

    def read(expected: Row) -> None:
        clean, found = (solve(METERS, "--data", folder / f) for f in ("clean.h5", expected["file"]))
        for count in ("rows", "rows_skipped"):
            require_equal(count, found[count], clean[count])
        if expected["expected"] == "same":
            require(bits(found) == bits(clean), "the result is not that of clean.h5")
        else:
            key = "sum_of_squares"
            require_close(key, found[key], clean[key], float(expected["tolerance"]))

    for row in table(folder / "layouts.csv"):
        yield row["file"], partial(refused if row["expected"] == "refused" else read, row)


def compare() -> Cases:
    """sparse classic follows the dense iterates on the stable problems and on meters tiny"""

    def case(*arguments: object) -> None:
        output(ENLSIP, "compare", *arguments)

    for name in (SHARED / "problems/stable.txt").read_text().split():
        yield name, partial(case, SHARED / "problems" / name)
    yield "meters tiny", partial(case, METERS, "--data", DATA / "tiny.h5")


def deviations() -> Cases:
    """standard errors match NIST's certified deviations to 4 digits"""

    def case(problem: str, certified: list[Row]) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            fit = Path(scratch, "fit.h5")
            solve(SHARED / "problems" / problem, "--output", fit)
            with h5py.File(fit) as result:
                for row in certified:
                    name, expected = row["parameter"], float(row["certified_standard_deviation"])
                    found = float(result["standard_errors"][name][()])
                    require_close(f"the standard error of {name}", found, expected, 1e-4)

    problems: dict[str, list[Row]] = {}
    for row in table(SHARED / "problems/nist/certified.csv"):
        problems.setdefault(row["problem"], []).append(row)
    for problem, certified in problems.items():
        # Lanczos1's residuals, and so its deviations, are rounding noise.
        if not problem.startswith("nist/lanczos1_"):
            yield problem, partial(case, problem, certified)


def shapes() -> Cases:
    """the 16 shapes of the benchmark suite reach IPOPT's optima at a tenth of their size"""

    def case() -> None:
        script = ROOT / "crates/bench/shapes/check_shapes.py"
        print(output(sys.executable, "-B", script, ENLSIP, "--scale", 0.1), end="")

    yield "scale 0.1", case


CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (
        *(replay, score, cutest, stress, workload, real, same_bits),
        *(layouts, storage, workflow, compare, deviations, field, shapes),
    )
}


def outcomes(name: str, only: str) -> Iterator[bool]:
    """Whether each case of a check holds. It prints why not."""
    for label, case in CHECKS[name]():
        if only in label:
            try:
                case()
                yield True
            except (Failure, KeyError, OSError, ValueError, subprocess.TimeoutExpired) as error:
                print(f"FAILED {name}, {label}: {error}", flush=True)
                yield False


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"  {name:11} {check.__doc__}" for name, check in CHECKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("checks", nargs="*", metavar="CHECK", help="one of those below")
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases with it in the name")
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(CHECKS):
        parser.error(f"no check is called {min(unknown)}; there are {', '.join(CHECKS)}")
    results: list[bool] = []
    for name in arguments.checks or CHECKS:
        start = time.monotonic()
        held = list(outcomes(name, arguments.only))
        print(f"{name}: {sum(held)} of {len(held)}, {time.monotonic() - start:.0f} s", flush=True)
        results += held
    print(f"acceptance: {sum(results)} passed, {results.count(False)} failed")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
