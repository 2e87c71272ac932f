"""Generate shapes, and check enlsip's answer to each against IPOPT's. Nothing is timed.

By the shape's restatement, the point must be feasible, have the objective that enlsip reports,
and be as good as IPOPT's. The exit status is 1 if an answer is wrong.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ipopt_shapes import Ipopt, hessians
from make_shapes import parse_choice, write
from program import Program

# The benchmark suite's test of an optimum.
MOST_VIOLATION = 1e-6
MOST_GAP = 1e-6
# Two evaluations of one point differ only by rounding.
MOST_DISAGREEMENT = 1e-9
# Only a guard against hangs.
PATIENCE_SECONDS = 300


def optimum(program: Program) -> float | None:
    """IPOPT's objective, with the first Hessian that converges."""
    for exact in hessians(program):
        summary = Ipopt(program, exact, PATIENCE_SECONDS).solve()
        if summary["status"] == "converged":
            return float(summary["sum_of_squares"])
    return None


def fault(enlsip: Path, model: Path) -> str | None:
    """What is wrong with enlsip's answer."""
    command = [enlsip, "solve", model, "--data", model.with_suffix(".h5"), "--json", "--quiet"]
    command += ["--time-limit", str(PATIENCE_SECONDS)]
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if ended.returncode not in (0, 1):
        return f"exit status {ended.returncode}: {ended.stderr.strip()}"
    summary = json.loads(ended.stdout)
    if summary["status"] != "converged":
        return f"the status is {summary['status']}"
    program = Program(model)
    measured = program.measure(program.point(summary))
    value, violation = measured["sum_of_squares"], measured["max_violation"]
    if value is None or violation is None:
        return "the model cannot be evaluated at the point"
    if violation > MOST_VIOLATION:
        return f"the violation is {violation:.1e}"
    reported = summary.get("objective", summary["sum_of_squares"])
    if not math.isclose(value, reported, rel_tol=MOST_DISAGREEMENT):
        return f"the objective is {value!r}, not {reported!r} as reported"
    least = optimum(program)
    if least is None:
        return "IPOPT finds no optimum to compare with"
    if value > least * (1 + MOST_GAP):
        return f"converged at {value:.9g}, IPOPT at {least:.9g}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("enlsip", type=Path, help="the binary")
    arguments = parse_choice(parser)
    enlsip = arguments.enlsip.resolve()
    if not enlsip.is_file():
        parser.error(f"there is no file {arguments.enlsip}")
    # IPOPT's rounding, and with it the local minimum found, must not depend on the number of cores.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            why = fault(enlsip, write(Path(folder), name, arguments.seed, arguments.scale))
            print(f"{name}: {f'FAILED, {why}' if why else 'right'}", flush=True)
            faults += why is not None
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
