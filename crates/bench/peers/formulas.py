"""The formulas of a model file as CasADi expressions.

It is for files that `enlsip check` accepts, and does not diagnose others. A value is a Python
number while it depends on no parameter, and a scalar SX after.
"""

import ast
import functools
import keyword
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Value = Any
# Loop indices and the arguments of functions.
Scope = dict[str, Value]

# Python's keywords that are ordinary names in a formula, such as `class`.
RESERVED = set(keyword.kwlist) - {"for", "in", "if", "and", "or", "not"}


class Unsupported(Exception):
    """The file uses a part of the language that this reader lacks."""


class MissingReading(Exception):
    """A formula read a NaN from the data."""


def mangle(name: str) -> str:
    return name + "__name" if name in RESERVED else name


def parse(text: object) -> ast.expr:
    """Parses with Python's grammar: `^` becomes `**`, and `A..B` becomes `A | B`."""
    source = str(text).replace("..", " | ").replace("^", "**")
    source = re.sub(r"[A-Za-z_]\w*", lambda word: mangle(word[0]), source)
    return ast.parse(f"({source}\n)", mode="eval").body


def parse_loops(text: str) -> list[ast.comprehension]:
    """Parses a block's `for`, such as "i in 0..N, j in 0..i"."""
    node = parse("0 for " + re.sub(r",(?=\s*\w+\s+in\b)", " for ", text))
    assert isinstance(node, ast.GeneratorExp)
    return node.generators


def symbolic(*values: Value) -> bool:
    return any(isinstance(value, ca.SX) for value in values)


def choose(condition: Value, a: Value, b: Value) -> Value:
    if symbolic(condition):
        return ca.if_else(condition, a, b)
    return a if condition else b


def softplus(z: Value) -> Value:
    return choose(z > 0, z, 0) + ca.log1p(ca.exp(choose(z > 0, -z, z)))


def sigmoid(z: Value) -> Value:
    small = ca.exp(choose(z > 0, -z, z))
    return choose(z > 0, 1, small) / (1 + small)


# NumPy's floats give infinities and NaN where Python's raise.
OPERATORS: dict[type, Callable[[Value, Value], Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda a, b: a / b if symbolic(a, b) else float(np.float64(a) / b),
    ast.Pow: lambda a, b: a**b if symbolic(a, b) else float(np.float64(a) ** b),
    ast.FloorDiv: lambda a, b: ca.floor(a / b) if symbolic(a, b) else a // b,
    ast.Mod: lambda a, b: a - b * ca.floor(a / b) if symbolic(a, b) else a % b,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
NAMED_ALIKE = "exp log log1p expm1 sqrt sin cos tan asin acos atan atan2 sinh cosh tanh erf"
BUILT_IN: dict[str, Callable[..., Value]] = {
    **{name: getattr(ca, name) for name in NAMED_ALIKE.split()},
    "abs": ca.fabs,
    "min": lambda *values: functools.reduce(ca.fmin, values),
    "max": lambda *values: functools.reduce(ca.fmax, values),
    "softplus": softplus,
    "sigmoid": sigmoid,
}


class Evaluator:
    """Holds a model's names, and evaluates its formulas."""

    def __init__(self) -> None:
        # Data, sizes and parameters; a scalar has rank 0.
        self.arrays: dict[str, NDArray[Any]] = {"pi": np.array(math.pi)}
        self.functions: dict[str, tuple[list[str], ast.expr]] = {}

    def define_function(self, signature: str, body: str) -> None:
        name, *arguments = map(mangle, re.findall(r"\w+", signature))
        self.functions[name] = (arguments, parse(body))

    def rows(self, loops: list[ast.comprehension], scope: Scope) -> Iterator[Scope]:
        """`scope` with each combination of the loops' indices, the last running fastest."""
        if not loops:
            yield scope
            return
        loop = loops[0]
        assert isinstance(loop.iter, ast.BinOp) and isinstance(loop.target, ast.Name)
        first, end = (int(self.value(node, scope)) for node in (loop.iter.left, loop.iter.right))
        for index in range(first, end):
            inner = scope | {loop.target.id: index}
            if all(self.value(test, inner) for test in loop.ifs):
                yield from self.rows(loops[1:], inner)

    def value(self, node: ast.expr, scope: Scope) -> Value:
        match node:
            case ast.Constant(number):
                return number
            case ast.Name(name):
                return scope[name] if name in scope else self.element(name, [], scope)
            case ast.Subscript(ast.Name(name), index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return self.element(name, indices, scope)
            case ast.UnaryOp(ast.Not(), operand):
                return choose(self.value(operand, scope), False, True)
            case ast.UnaryOp(sign, operand):
                return self.value(operand, scope) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, kind, right) | ast.Compare(left, [kind], [right]):
                return OPERATORS[type(kind)](self.value(left, scope), self.value(right, scope))
            case ast.BoolOp(kind, operands):
                return self.connect(isinstance(kind, ast.Or), operands, scope)
            case ast.Call(ast.Name(name), arguments):
                return self.call(name, arguments, scope)
        raise Unsupported(ast.unparse(node))

    def element(self, name: str, indices: list[ast.expr], scope: Scope) -> Value:
        value = self.arrays[name].item(tuple(int(self.value(index, scope)) for index in indices))
        if isinstance(value, float) and math.isnan(value):
            raise MissingReading(name)
        return value

    def connect(self, decisive: bool, operands: list[ast.expr], scope: Scope) -> Value:
        """`or` if a true operand is `decisive`, else `and`."""
        undecided = []
        for operand in operands:
            value = self.value(operand, scope)
            if symbolic(value):
                undecided.append(value)
            elif bool(value) == decisive:
                return decisive
        return functools.reduce(ca.logic_or if decisive else ca.logic_and, undecided, not decisive)

    def call(self, name: str, arguments: list[ast.expr], scope: Scope) -> Value:
        values = (self.value(argument, scope) for argument in arguments)
        if name in self.functions:
            names, body = self.functions[name]
            return self.value(body, dict(zip(names, values, strict=True)))
        match name, arguments:
            case "sum" | "prod", [ast.GeneratorExp(term, loops)]:
                terms = (self.value(term, row) for row in self.rows(loops, scope))
                return sum(terms) if name == "sum" else math.prod(terms)
            case "size", [ast.Name(array), axis]:
                return self.arrays[array].shape[int(self.value(axis, scope))]
            case "where", [_, then, otherwise]:
                condition = next(values)
                if symbolic(condition):
                    return ca.if_else(condition, *values)
                return self.value(then if condition else otherwise, scope)
        if name not in BUILT_IN:
            raise Unsupported(f"the function {name}")
        return BUILT_IN[name](*values)
