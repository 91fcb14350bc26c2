"""The expressions in a formula that can be stored as data, and their evaluation without Python's.

Formulaic runs an expression as code. One that was read from a file must never be run, so the known
kinds are worked out here, from their syntax trees.
"""

import ast
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.float_power, ast.FloorDiv: np.floor_divide, ast.Mod: np.mod,
    ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Invert: np.logical_not,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: lambda a, b: a == b, ast.NotEq: lambda a, b: a != b,
}  # fmt: skip
_NUMPY = (
    "abs log log1p log2 log10 exp expm1 exp2 sqrt cbrt square sin cos tanh arcsinh sign floor "
    "minimum maximum clip where pi"
)
_TRANSFORMS = "I C bs cr cc cs poly center scale standardize Treatment Sum Helmert Diff Poly"
_CONTRASTS = "treatment sum helmert diff poly SAS"
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


@cache
def known_functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    table = {prefix + n: getattr(np, n) for n in _NUMPY.split() for prefix in ("", "np.")}
    table |= {f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in _CONTRASTS.split()}
    return table | {name: TRANSFORMS[name] for name in _TRANSFORMS.split()}


class Expression(NamedTuple):
    tree: ast.expr
    quoted: dict[str, str]  # The column that each stand-in for a quoted name means.

    @classmethod
    def of(cls, text: str) -> "Expression":
        quoted = dict[str, str]()

        def stand_in(match: re.Match[str]) -> str:
            if match[1] is None:
                quoted[name := f"_quoted{len(quoted)}_"] = match[2]
            return match[1] or f" {name} "

        return cls(ast.parse(_QUOTED.sub(stand_in, text).strip(), mode="eval").body, quoted)

    def _column(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(name):
                return self.quoted.get(name, name)
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return name
        return None

    def columns(self, among: Collection[str]) -> list[str]:
        nodes = list(ast.walk(self.tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = (self._column(node) for node in nodes if node not in called)
        return [name for name in names if name is not None and name in among]

    def is_known(self, columns: Collection[str], node: ast.AST | None = None) -> bool:
        """Whether it uses only these columns, constants, arithmetic and the known functions."""
        node, parts = node or self.tree, list[ast.expr]()
        match node:
            case _ if self._column(node) in columns:
                pass
            case ast.Constant(str() | int() | float() | None):
                pass
            case ast.Name() | ast.Attribute():
                return ast.unparse(node) in known_functions()
            case ast.List(parts) | ast.Tuple(parts):
                pass
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                parts = [operand]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                parts = [left, right]
            case ast.Call(function, arguments, keywords) if ast.unparse(
                function
            ) in known_functions() and not any(
                (word.arg or "_").startswith("_") for word in keywords
            ):
                parts = [*arguments, *(word.value for word in keywords)]
            case _:
                return False
        return all(self.is_known(columns, part) for part in parts)

    def value(self, data: Mapping[str, pd.Series], states: dict[str, Any], node: Any = None) -> Any:
        """Of a known expression. A transform learns into ``states``, unless it has already."""

        def of(part: ast.AST) -> Any:
            return self.value(data, states, part)

        match node := node or self.tree:
            case _ if (name := self._column(node)) is not None and name in data:
                return data[name]
            case ast.Constant(constant):
                return constant
            case ast.List(parts) | ast.Tuple(parts):
                return [of(part) for part in parts]
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](of(operand))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                both = of(left), of(right)
                if isinstance(op, ast.Add | ast.Sub | ast.Mult):  # True + True is two.
                    both = both[0] * 1.0, both[1] * 1.0
                return _OPERATORS[type(op)](*both)
            case ast.Call(function, arguments, keywords):
                call = known_functions()[ast.unparse(function)]
                options = {str(word.arg): of(word.value) for word in keywords}
                if getattr(call, "__is_stateful_transform__", False):
                    options["_state"] = states.setdefault(ast.unparse(node), {})
                values = [of(argument) for argument in arguments]
                if ast.unparse(function) == "C" and values and _is_whole(values[0]):
                    values[0] = values[0].astype(np.int64)  # So that a level is 1, and not 1.0.
                return call(*values, **options)
        return known_functions()[ast.unparse(node)]


def _is_whole(values: Any) -> bool:
    floats = isinstance(values, pd.Series) and values.dtype.kind == "f"
    return floats and bool(((values % 1 == 0) & (values.abs() < 2**53)).all())


def to_json(value: Any) -> Any:
    """What a transform learned, in a form that keeps arrays and whole-number keys."""
    if isinstance(value, dict):
        return {"items": [[to_json(key), to_json(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray | pd.Series) and value.ndim:
        return {"array": np.asarray(value, float).tolist()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def from_json(value: Any) -> Any:
    if isinstance(value, dict) and "array" in value:
        return np.array(value["array"], float)
    if isinstance(value, dict):
        return {key: from_json(item) for key, item in value["items"]}
    return [from_json(item) for item in value] if isinstance(value, list) else value
