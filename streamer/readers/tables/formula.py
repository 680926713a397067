"""Arithmetic and comparisons over a table's columns, as an archive's declaration writes them: `catflags & 32768`."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

Lookup = Callable[[str, bool], Any]  # the values of a name, as text or else as numbers


def _bits(values: Any) -> Any:
    return np.nan_to_num(values).astype(np.int64)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.BitAnd: lambda left, right: _bits(left) & _bits(right),
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: np.isin,
    ast.NotIn: lambda left, right: ~np.isin(left, right),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"log10": np.log10, "abs": np.abs, "empty": lambda x: np.isnan(x).all()}


class Formula:
    """A Python expression of names, numbers, strings, operators, `if … else`, `log10`, `abs`, `empty` and `[:n]`.

    It is never run as Python. A name that is compared with a string or cut short is text, and any other a number.
    """

    def __init__(self, text: str) -> None:
        """Raises `ValueError` for anything else."""
        self.text = text.strip()
        self.names: dict[str, bool] = {}  # whether each is read as text
        try:
            self._tree = ast.parse(self.text, mode="eval").body
            self.evaluate(self._record)
        except (SyntaxError, TypeError, KeyError):
            raise ValueError(f"{self.text!r} is not a formula of columns, numbers and operators") from None

    def evaluate(self, lookup: Lookup) -> Any:
        with np.errstate(all="ignore"):  # what cannot be computed is NaN
            return _evaluate(self._tree, lookup, False)

    def _record(self, name: str, as_text: bool) -> Any:
        self.names[name] = as_text
        return "" if as_text else 1.0


def _evaluate(node: ast.expr, lookup: Lookup, as_text: bool) -> Any:
    def value(part: ast.expr, as_text: bool = False) -> Any:
        return _evaluate(part, lookup, as_text)

    match node:
        case ast.Constant(int() | float() | str() as constant):
            return constant
        case ast.Name(name):
            return lookup(name, as_text)
        case ast.Tuple(items) | ast.List(items):
            return [value(item) for item in items]
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](value(operand))
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](value(left), value(right))
        case ast.BoolOp(op, operands):
            return reduce(_OPERATORS[type(op)], map(value, operands))
        case ast.IfExp(test, body, otherwise):
            return np.where(value(test), value(body), value(otherwise))
        case ast.Call(ast.Name(name), [argument], []):
            return _FUNCTIONS[name](value(argument))
        case ast.Subscript(text, ast.Slice(None, ast.Constant(int() as length), None)) if length > 0:
            return np.asarray(value(text, True)).astype(f"U{length}")
        case ast.Compare(left, ops, others):
            strings = any(isinstance(part, ast.Constant) and isinstance(part.value, str) for part in ast.walk(node))
            pairs = pairwise(value(part, strings) for part in (left, *others))
            return reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in zip(ops, pairs, strict=True)))
    raise TypeError(node)
