"""IPOPT through CasADi, with exact Hessians and default options, on a model file without datasets.

usage: ipopt_model.py MODEL.toml SECONDS

It builds the expression graph and its derivatives, and prints `ready`. Then each line on standard
input makes it solve once and print a line of JSON, whose time is that of the solve alone.
"""

import ast
import json
import math
import sys
import time
import tomllib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from formulas import (
    Evaluator,
    MissingReading,
    Scope,
    Unsupported,
    Value,
    mangle,
    parse,
    parse_loops,
)

Table = dict[str, Any]
MOST_ITERATIONS = 3000
DEFAULTS = {"start": 0.0, "lower": -math.inf, "upper": math.inf}


def column(items: list[Value]) -> Value:
    return ca.SX(ca.vertcat(*items)) if items else ca.SX(0, 1)


class Model:
    """Minimise the residuals' sum of squares, with equalities = 0 and inequalities >= 0."""

    def __init__(self, document: Table) -> None:
        self.formulas = Evaluator()
        self.x: list[Value] = []
        self.vectors: dict[str, list[float]] = {key: [] for key in DEFAULTS}
        self.residuals: list[Value] = []
        self.equalities: list[Value] = []
        self.inequalities: list[Value] = []
        for signature, body in document.get("functions", {}).items():
            self.formulas.define_function(signature, body)
        for name, entry in document.get("data", {}).items():
            if isinstance(entry, str | dict):
                raise Unsupported("datasets")
            self.formulas.arrays[mangle(name)] = np.array(entry)
        for name, entry in document.get("sizes", {}).items():
            self.formulas.arrays[mangle(name)] = np.array(self.size(entry))
        for name, entry in document["parameters"].items():
            self.add_parameter(name, entry)
        for block in document.get("residuals", []):
            self.add_residuals(block)
        for block in document.get("constraints", []):
            self.add_constraints(block)

    def size(self, entry: object) -> int:
        return int(self.formulas.value(parse(entry), {}))

    def add_parameter(self, name: str, entry: Table) -> None:
        shape = tuple(map(self.size, entry.get("shape", [])))
        symbols = np.empty(math.prod(shape), dtype=object)
        for k in range(symbols.size):
            symbols[k] = ca.SX.sym(f"{name}_{k}")
        self.x += list(symbols)
        self.formulas.arrays[mangle(name)] = symbols.reshape(shape)
        indices = [mangle(index) for index in entry.get("index", [])]
        for key, default in DEFAULTS.items():
            given = entry.get(key, default)
            if isinstance(given, str) and mangle(given) not in self.formulas.arrays:
                formula = parse(given)
                scopes = (dict(zip(indices, at, strict=False)) for at in np.ndindex(shape))
                self.vectors[key] += [self.formulas.value(formula, scope) for scope in scopes]
            else:
                array = self.formulas.arrays[mangle(given)] if isinstance(given, str) else given
                self.vectors[key] += np.broadcast_to(array, shape).ravel().tolist()

    def rows(self, block: Table) -> Iterator[Scope]:
        return self.formulas.rows(parse_loops(block["for"]) if "for" in block else [], {})

    def add_residuals(self, block: Table) -> None:
        if "loss" in block:
            raise Unsupported("robust losses")
        difference = block.get("expr") or f"({block['observed']}) - ({block['predicted']})"
        residual = parse(f"({block.get('weight', 1)}) * ({difference})")
        condition = parse(block.get("if", 1))
        for scope in self.rows(block):
            try:
                if self.formulas.value(condition, scope):
                    self.residuals.append(self.formulas.value(residual, scope))
            except MissingReading:
                continue

    def add_constraints(self, block: Table) -> None:
        relation, condition = parse(block["expr"]), parse(block.get("if", 1))
        assert isinstance(relation, ast.Compare)
        for scope in self.rows(block):
            if not self.formulas.value(condition, scope):
                continue
            sides = [self.formulas.value(s, scope) for s in (relation.left, *relation.comparators)]
            for kind, (left, right) in zip(relation.ops, pairwise(sides), strict=True):
                rows = self.equalities if isinstance(kind, ast.Eq) else self.inequalities
                rows.append(right - left if isinstance(kind, ast.LtE) else left - right)


class Ipopt:
    def __init__(self, model: Model, seconds: float) -> None:
        constraints = column(model.equalities + model.inequalities)
        problem = {"x": column(model.x), "f": ca.sumsqr(column(model.residuals)), "g": constraints}
        own = {"print_level": 0, "sb": "yes", "max_iter": MOST_ITERATIONS, "max_wall_time": seconds}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self.solver = ca.nlpsol("peer", "ipopt", problem, {"ipopt": own, **quiet})
        # What the solver itself returns for these means nothing after a failure.
        self.values = ca.Function("values", [problem["x"]], [problem["f"], constraints])
        self.inputs = {
            "x0": ca.DM(model.vectors["start"]),
            "lbx": ca.DM(model.vectors["lower"]),
            "ubx": ca.DM(model.vectors["upper"]),
            "lbg": 0,
            "ubg": ca.DM([0.0] * len(model.equalities) + [math.inf] * len(model.inequalities)),
        }

    def solve(self) -> Table:
        start = time.perf_counter()
        x = self.solver(**self.inputs)["x"]
        seconds = time.perf_counter() - start
        (f, g), given = self.values(x), self.inputs
        excess = ca.vertcat(0, given["lbx"] - x, x - given["ubx"], -g, g - given["ubg"])
        figures = {"sum_of_squares": float(f), "max_violation": float(excess.full().max())}
        statistics = self.solver.stats()
        return {
            "version": f"IPOPT of CasADi {ca.__version__}",
            "status": "converged" if statistics["success"] else statistics["return_status"],
            **{key: value if math.isfinite(value) else None for key, value in figures.items()},
            "iterations": statistics.get("iter_count", 0),
            "seconds": {"solve": seconds},
        }


def main(path: str, seconds: str) -> None:
    try:
        with open(path, "rb") as file:
            ipopt = Ipopt(Model(tomllib.load(file)), float(seconds))
    except Unsupported as feature:
        sys.exit(f"the reader for CasADi lacks {feature}")
    print("ready", flush=True)
    for _ in sys.stdin:
        print(json.dumps(ipopt.solve(), allow_nan=False), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
