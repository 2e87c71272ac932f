"""IPOPT through CasADi on a generated shape.

usage: ipopt_shapes.py NAME.toml SECONDS

It prints `ready`. Then each line on standard input makes it solve and print a line of JSON, whose
time is that of the solve alone, and whose peak of memory is that of a whole process. The first time
it tries the exact Hessian and the Gauss-Newton one, and it keeps the faster one that converges.
"""

import json
import multiprocessing
import resource
import signal
import sys
import time
from pathlib import Path
from typing import Any

import casadi as ca
from program import Program, Summary


def hessians(program: Program) -> list[bool]:
    """Whether each of the Hessians to try is exact, the likelier one first."""
    first = program.problem.exact_first
    return [True] if program.is_quadratic else [first, not first]


class Ipopt:
    def __init__(self, program: Program, exact: bool, seconds: float) -> None:
        self.program, p = program, program.problem
        own: dict[str, Any] = {"print_level": 0, "sb": "yes", "max_cpu_time": seconds}
        # Relaxed inequalities add up along a chain of them, to a sum of squares that is too low.
        own |= {"bound_relax_factor": 0, "mu_strategy": "adaptive"}
        if program.is_robust:
            # Reweighting converges only linearly, so it stops when the objective has settled.
            own |= {"acceptable_obj_change_tol": 1e-9, "acceptable_iter": 3}
            own |= {"acceptable_tol": 1, "acceptable_compl_inf_tol": 1e-6}
        if program.is_quadratic:
            own |= {"hessian_constant": "yes", "jac_c_constant": "yes", "jac_d_constant": "yes"}
        quiet = {"print_time": False, "show_eval_warnings": False}
        lean = {"no_nlp_grad": True, "calc_lam_p": False}
        options = {"ipopt": own | p.options, **quiet, **lean, **program.derivatives(exact)}
        functions = {"x": program.x, "f": program.f, "g": program.g}
        self.solver = ca.nlpsol("peer", "ipopt", functions, options)
        inputs = {"x0": p.start, "lbx": p.lower, "ubx": p.upper, "lbg": 0, "ubg": program.g_upper}
        self.inputs = {key: ca.DM(value) for key, value in inputs.items()}

    def solve(self) -> Summary:
        start, processor_start = time.perf_counter(), time.process_time()
        x = self.solver(**self.inputs)["x"]
        seconds, processor = time.perf_counter() - start, time.process_time() - processor_start
        statistics = self.solver.stats()
        return {
            "version": f"IPOPT of CasADi {ca.__version__}",
            "status": "converged" if statistics["success"] else statistics["return_status"],
            **self.program.measure(x.full().ravel()),
            "iterations": statistics.get("iter_count", 0),
            "seconds": {"solve": seconds, "processor": processor},
            "peak_mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }


def attempt(model: Path, choice: int, seconds: float) -> Summary | None:
    """Solve with the Hessian in that place of `hessians`, if there is one.

    The solve has a process to itself, so that it can be ended and its peak of memory is its own.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        program = Program(model)
        if choice >= len(hessians(program)):
            sender.send(None)
            return
        ipopt = Ipopt(program, hessians(program)[choice], seconds)
        # IPOPT looks at its limit only between iterations, and one of them can take many minutes.
        signal.setitimer(signal.ITIMER_PROF, 1.2 * seconds + 1)
        sender.send(ipopt.solve())

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()
    try:
        summary: Summary | None = receiver.recv()
    except EOFError:
        summary = {"status": "time_limit", "iterations": 0, "seconds": {}}
    process.join()
    if process.exitcode not in (0, -signal.SIGPROF):
        sys.exit(f"IPOPT's process ended with the code {process.exitcode}")
    return summary


def faster(model: Path, seconds: float) -> tuple[int, Summary | None]:
    """The choice of Hessian that converges sooner, and its summary."""
    first = attempt(model, 0, seconds)
    if first and first["status"] == "converged":
        seconds = first["seconds"]["processor"]
    second = attempt(model, 1, seconds)
    if second and second["status"] == "converged" and second["seconds"]["processor"] < seconds:
        return 1, second
    return 0, first


def main(model: str, seconds: str) -> None:
    print("ready", flush=True)
    choice = None
    for _ in sys.stdin:
        if choice is None:
            choice, summary = faster(Path(model), float(seconds))
        else:
            summary = attempt(Path(model), choice, float(seconds))
        print(json.dumps(summary, allow_nan=False), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
