"""A generated shape as a nonlinear program: minimise f(x) with 0 <= g(x) <= g_upper and bounds."""

import math
import tomllib
from pathlib import Path
from typing import Any

import casadi as ca
import h5py
import numpy as np
from restatements import RESTATEMENTS, Problem
from row_blocks import Array, Kernel, Linear, assemble

# It has the keys of `enlsip solve --json`.
Summary = dict[str, Any]


class Program:
    """The restatement of the model file NAME.toml, on the data NAME.h5 beside it."""

    def __init__(self, model: Path) -> None:
        document = tomllib.loads(model.read_text())
        with h5py.File(model.with_suffix(".h5")) as file:
            data = {key: file[path][()] for key, path in document["data"].items()}
        self.parameters = list(document["parameters"])
        self.problem = p = Problem()
        RESTATEMENTS[model.stem](p, data)
        self.x = ca.MX.sym("x", p.start.size)
        self.constraints = p.equalities + p.inequalities
        blocks = [*p.residuals, *self.constraints]
        for block in blocks:
            block.bind(self.x)
        self.f = sum(ca.sumsqr(block.value) for block in p.residuals)
        self.g = ca.vertcat(ca.MX(0, 1), *(block.value for block in self.constraints))
        self.equalities = sum(block.size for block in p.equalities)
        self.g_upper = np.where(np.arange(self.g.numel()) < self.equalities, 0, np.inf)
        self.is_quadratic = all(isinstance(block, Linear) for block in blocks)
        self.is_robust = any(isinstance(block, Kernel) and block.loss for block in p.residuals)

    def values(self, x: Array) -> tuple[float, Array]:
        f, g = ca.Function("values", [self.x], [self.f, self.g])(x)
        return float(f), g.full().ravel()

    def measure(self, x: Array) -> Summary:
        """The objective, and the largest violation of a constraint or a bound.

        The suite compares `sum_of_squares`, so that key holds the objective of a robust loss too.
        """
        (f, g), p = self.values(x), self.problem
        violation = np.concatenate([[0], -g, g - self.g_upper, p.lower - x, x - p.upper]).max()
        figures = {"sum_of_squares": f, "max_violation": float(violation)}
        return {key: value if math.isfinite(value) else None for key, value in figures.items()}

    def point(self, summary: Summary) -> Array:
        """The x of a summary of enlsip."""
        lifted = self.problem.lifted
        given = (np.array(summary["parameters"][name], float).ravel() for name in self.parameters)
        x = np.concatenate([*given, np.zeros(lifted)])
        if lifted:
            # A lifted variable is what its equality leaves over while the variable is 0.
            x[-lifted:] = self.values(x)[1][self.equalities - lifted : self.equalities]
        return x

    def derivatives(self, exact: bool) -> dict[str, ca.Function]:
        """The options of `nlpsol` that replace its own differentiation.

        Unless it is exact, the Hessian is that of Gauss and Newton, reweighted for a robust loss.
        """
        x, n, residuals = self.x, self.x.numel(), self.problem.residuals
        unused, sigma, y = ca.MX.sym("p", 0), ca.MX.sym("sigma"), ca.MX.sym("y", self.g.numel())
        jacobian, hessian, first = [], [], 0
        for residual in residuals:
            rows, columns, values = residual.hessian(exact)
            hessian.append((rows, columns, sigma * values))
        for block in self.constraints:
            rows, columns, values = block.jacobian()
            jacobian.append((rows + first, columns, values))
            if exact and isinstance(block, Kernel):
                hessian.append(block.curvature(y[first : first + block.size]))
            first += block.size
        gradient = ca.densify(sum(residual.gradient() for residual in residuals))
        return {
            "grad_f": ca.Function("grad_f", [x, unused], [self.f, gradient]),
            "jac_g": ca.Function("jac_g", [x, unused], [self.g, assemble(jacobian, y.numel(), n)]),
            "hess_lag": ca.Function("hess_lag", [x, unused, sigma, y], [assemble(hessian, n, n)]),
        }
