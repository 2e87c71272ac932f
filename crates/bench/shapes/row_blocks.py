"""Blocks of residuals or constraints, with their derivatives as CasADi's expressions.

`bind` ties a block to the vector x of all parameters, and sets its `value`. As residuals, a block
gives the `gradient` and the upper triangle of the `hessian` of its sum of squares. As constraints,
it gives its `jacobian`, and a nonlinear one its `curvature` for given multipliers.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special

Array = NDArray[Any]
# The rows, columns and values of a matrix. Repeated entries add up.
Entries = tuple[Array, Array, ca.MX]
Formula = Callable[[ca.SX, ca.SX], ca.SX]
# From a row's square to what the row adds to the objective.
Loss = Callable[[ca.SX], ca.SX]


def constant(matrix: Any) -> ca.DM:
    """A matrix of SciPy as one of CasADi."""
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    return ca.DM(
        ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()),
        ca.DM(matrix.data),
    )


def adder(places: Array, size: int, weights: ArrayLike = 1.0) -> ca.DM:
    """The matrix that adds entry i of a vector to entry places[i] of another."""
    values = np.broadcast_to(weights, places.shape)
    return constant(
        sparse.csc_matrix((values, places, np.arange(places.size + 1)), (size, places.size))
    )


def assemble(parts: list[Entries], height: int, width: int) -> ca.MX:
    """The sparse matrix that is the sum of the parts."""
    if not parts:
        return ca.MX(height, width)
    positions = [columns.astype(np.int64) * height + rows for rows, columns, _ in parts]
    keys, places = np.unique(np.concatenate(positions), return_inverse=True)
    starts = np.searchsorted(keys // height, np.arange(width + 1))
    pattern = ca.Sparsity(height, width, starts.tolist(), (keys % height).tolist())
    values = ca.mtimes(adder(places, keys.size), ca.vertcat(*(v for _, _, v in parts)))
    return ca.sparsity_cast(ca.densify(values), pattern)


class Linear:
    """Rows sum_k coefficients[i, k] * x[index[i, k]] - target[i]."""

    def __init__(self, index: Array, coefficients: ArrayLike, target: ArrayLike = 0.0) -> None:
        self.size, self.width = index.shape
        self.index = index.ravel()
        self.values = np.broadcast_to(coefficients, index.shape).astype(float).ravel()
        self.target = ca.DM(np.broadcast_to(target, self.size).astype(float))

    def bind(self, x: ca.MX) -> None:
        rows = np.repeat(np.arange(self.size), self.width)
        self.matrix = sparse.coo_matrix((self.values, (rows, self.index)), (self.size, x.numel()))
        self.value = ca.mtimes(constant(self.matrix), x) - self.target

    def gradient(self) -> ca.MX:
        return ca.mtimes(constant(2 * self.matrix.T), self.value)

    def hessian(self, exact: bool) -> Entries:
        upper = sparse.triu(2 * self.matrix.T @ self.matrix).tocoo()
        return upper.row, upper.col, ca.MX(ca.DM(upper.data))

    def jacobian(self) -> Entries:
        return self.matrix.row, self.matrix.col, ca.MX(ca.DM(self.matrix.data))


def huber(scale: float) -> Loss:
    return lambda square: ca.if_else(
        square <= scale**2, square, 2 * scale * ca.sqrt(square) - scale**2
    )


class Kernel:
    """Rows formula(x[index[i]], data[i]) for each i. The formula may give several rows."""

    def __init__(
        self, formula: Formula, index: Array, data: Array, loss: Loss | None = None
    ) -> None:
        self.loss = loss
        self.index, self.data = index, ca.DM(data.reshape(len(index), -1).T.astype(float))
        self.z, self.d = ca.SX.sym("z", index.shape[1]), ca.SX.sym("d", self.data.size1())
        self.rows = formula(self.z, self.d)
        self.size = len(index) * self.rows.numel()

    def bind(self, x: ca.MX) -> None:
        self.n = x.numel()
        self.local = ca.reshape(
            x[self.index.ravel().tolist()], self.index.shape[1], len(self.index)
        )
        self.costs = self.loss(self.rows**2) if self.loss else self.rows**2
        self.value = self._mapped(ca.densify(ca.sqrt(self.costs) if self.loss else self.rows))

    def _mapped(
        self, expression: ca.SX, symbol: ca.SX | None = None, values: ca.MX | None = None
    ) -> ca.MX:
        """The expression's nonzeros, for one i after another."""
        symbols, arguments = [self.z, self.d], [self.local, self.data]
        if symbol is not None:
            symbols, arguments = [*symbols, symbol], [*arguments, values]
        kernel = ca.Function("kernel", symbols, [ca.cse(ca.vertcat(*expression.nonzeros()))])
        return ca.vec(kernel.map(len(self.index))(*arguments))

    def _upper(
        self, matrix: ca.SX, symbol: ca.SX | None = None, values: ca.MX | None = None
    ) -> Entries:
        upper = ca.triu(matrix)
        one, other = (self.index[:, k].ravel() for k in upper.sparsity().get_triplet())
        return np.minimum(one, other), np.maximum(one, other), self._mapped(upper, symbol, values)

    def gradient(self) -> ca.MX:
        local = ca.densify(ca.gradient(ca.sum1(self.costs), self.z))
        return ca.mtimes(adder(self.index.ravel(), self.n), self._mapped(local))

    def hessian(self, exact: bool) -> Entries:
        if exact:
            return self._upper(ca.hessian(ca.sum1(self.costs), self.z)[0])
        jacobian = ca.jacobian(self.rows, self.z)
        weighted = jacobian
        if self.loss:
            squares = ca.SX.sym("squares", self.rows.numel())
            weights = ca.substitute(ca.jacobian(self.loss(squares), squares), squares, self.rows**2)
            weighted = ca.mtimes(weights, jacobian)
        return self._upper(ca.mtimes(2 * jacobian.T, weighted))

    def jacobian(self) -> Entries:
        local = ca.jacobian(self.rows, self.z)
        row, column = local.sparsity().get_triplet()
        rows = self.rows.numel() * np.arange(len(self.index))[:, None] + row
        return rows.ravel(), self.index[:, column].ravel(), self._mapped(local)

    def curvature(self, multipliers: ca.MX) -> Entries:
        y = ca.SX.sym("y", self.rows.numel())
        values = ca.reshape(multipliers, y.numel(), len(self.index))
        return self._upper(ca.hessian(ca.dot(y, self.rows), self.z)[0], y, values)


class Numpy(ca.Callback):  # type: ignore[misc]
    """A NumPy function from one vector to another."""

    def __init__(self, function: Callable[[Array], Array], inputs: int, outputs: int) -> None:
        super().__init__()
        self.function, self.inputs, self.outputs = function, inputs, outputs
        self.construct("numpy", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.inputs)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.outputs)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        np.frombuffer(results[0])[:] = self.function(np.frombuffer(arguments[0]))
        return 0


class Logistic:
    """Rows weight * (sigmoid(features @ x) - response), with dense features."""

    def __init__(self, features: Array, response: Array, weight: float) -> None:
        self.features, self.response, self.weight = features.astype(float), response, weight
        self.size = len(response)
        self.callbacks: list[Numpy] = []  # CasADi does not keep them alive.

    def _call(self, function: Callable[[Array], Array], outputs: int) -> ca.MX:
        self.callbacks.append(
            Numpy(lambda x: function(special.expit(self.features @ x)), self.x.numel(), outputs)
        )
        return self.callbacks[-1](self.x)

    def bind(self, x: ca.MX) -> None:
        self.x = x
        self.value = self._call(lambda s: self.weight * (s - self.response), self.size)

    def gradient(self) -> ca.MX:
        return self._call(
            lambda s: 2 * self.weight**2 * (s - self.response) * s * (1 - s) @ self.features,
            self.x.numel(),
        )

    def hessian(self, exact: bool) -> Entries:
        rows, columns = np.triu_indices(self.x.numel())

        def upper(s: Array) -> Array:
            slope = s * (1 - s)
            scaled = self.features * slope[:, None]
            other = scaled
            if exact:
                other = self.features * (slope + (s - self.response) * (1 - 2 * s))[:, None]
            return np.asarray(2 * self.weight**2 * (scaled.T @ other)[rows, columns])

        return rows, columns, self._call(upper, rows.size)
