"""Python expressions as C. Whatever is not listed here or in `_statements` is refused.

Values are ``float``, ``int``, ``bool``, members of an ``IntEnum``, portable objects, lists of
those objects, and arrays. An array is read with ``a.item(i)`` and sliced with ``a[i:j]``. There
are the usual operators, ``abs``, ``min``, ``max``, ``len``, ``float``, a few functions of
``math``, numbers that are global names, and the methods and properties of portable objects.

Two things are left to the writer: no division by zero, which only Python refuses, and no
negative index.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import NamedTuple

from ._fields import SCALARS, Called, Kind, ListOf, Numbers, fields

_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.And: "&&", ast.Or: "||",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_MATH: dict[object, tuple[str, type]] = {
    math.ulp: ("ulp", float),
    math.copysign: ("copysign", float),
    math.isfinite: ("!!isfinite", bool),
    math.isnan: ("!!isnan", bool),
}


class Value(NamedTuple):
    code: str
    kind: Kind


class NotPortable(Exception):
    def __init__(self, node: ast.AST) -> None:
        super().__init__(f"C has no translation of: {ast.unparse(node)}")


def identifier(name: str) -> str:
    """Never one of C's own words."""
    return f"{name.strip('_')}_{len(name) - len(name.lstrip('_')) or ''}"


def _literal(value: object, node: ast.AST) -> Value:
    if isinstance(value, int):
        return Value(f"({int(value)}LL)", bool if isinstance(value, bool) else int)
    if not isinstance(value, float):
        raise NotPortable(node)
    return Value(f"({value.hex().replace('inf', 'INFINITY').replace('nan', 'NAN')})", float)


def _widest(*values: Value) -> type:
    return next(kind for kind in SCALARS if kind in [value.kind for value in values])


class Expressions:
    """Within one method. ``method`` gives the C name and the result's type of another."""

    def __init__(
        self,
        variables: Mapping[str, Kind],
        scope: Mapping[str, object],
        method: Callable[[type, FunctionType], Value],
    ) -> None:
        self._variables, self._scope, self._method = variables, scope, method

    def __call__(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(constant):
                return _literal(constant, node)
            case ast.Name(name) if name in self._variables:
                return Value(identifier(name), self._variables[name])
            case ast.Name() | ast.Attribute() if (known := self._global(node)) is not None:
                return _literal(known, node)
            case ast.Attribute(owner, name):
                return self._member(self(owner), name, node)
            case ast.UnaryOp(ast.Not(), operand):
                return Value(f"(!{self.condition(operand)})", bool)
            case ast.UnaryOp(ast.USub(), operand):
                return Value(f"(-{(value := self.scalar(operand)).code})", value.kind)
            case ast.BinOp(left, operator, right):
                return self._arithmetic(self.scalar(left), operator, self.scalar(right), node)
            case ast.BoolOp(_, operands) if all(self(each).kind is bool for each in operands):
                return Value(self.condition(node), bool)  # of numbers, Python would give one
            case ast.Compare(left, operators, others) if set(map(type, operators)) <= {*_OPERATORS}:
                codes = [self.scalar(operand).code for operand in (left, *others)]
                pairs = zip(codes, operators, codes[1:])
                tests = [f"{a} {_OPERATORS[type(operator)]} {b}" for a, operator, b in pairs]
                return Value(f"({' && '.join(tests)})", bool)
            case ast.IfExp(test, body, otherwise):
                a, b = self.scalar(body), self.scalar(otherwise)
                return Value(f"({self.condition(test)} ? {a.code} : {b.code})", _widest(a, b))
            case ast.Subscript(owner, ast.Slice(start, end, None)):
                array = self.of_kind(owner, Numbers)
                first = "0" if start is None else self.of_kind(start, int)
                last = f"{array}.size" if end is None else self.of_kind(end, int)
                return Value(f"slice({array}, {first}, {last})", Numbers)
            case ast.Subscript(owner, index) if isinstance((items := self(owner)).kind, ListOf):
                return Value(f"{items.code}.at[{self.of_kind(index, int)}]", items.kind.item)
            case ast.Call(function, arguments, []):
                return self._call(function, arguments, node)
        raise NotPortable(node)

    def condition(self, node: ast.expr) -> str:
        """Where only its truth is asked for."""
        if not isinstance(node, ast.BoolOp):
            return self.scalar(node).code
        return f"({f' {_OPERATORS[type(node.op)]} '.join(map(self.condition, node.values))})"

    def scalar(self, node: ast.expr) -> Value:
        if (value := self(node)).kind not in SCALARS:
            raise NotPortable(node)
        return value

    def of_kind(self, node: ast.expr, kind: Kind) -> str:
        if (value := self(node)).kind is not kind:
            raise NotPortable(node)
        return value.code

    def _global(self, node: ast.expr) -> object:
        match node:
            case ast.Name(name) if name not in self._variables:
                return self._scope.get(name)
            case ast.Attribute(owner, name):
                return getattr(self._global(owner), name, None)
        return None

    def _member(self, owner: Value, name: str, node: ast.expr) -> Value:
        if isinstance(cls := owner.kind, type):
            if name in fields(cls):
                return Value(f"{owner.code}->{identifier(name)}", fields(cls)[name])
            if isinstance(member := getattr(cls, name, None), property):
                assert isinstance(member.fget, FunctionType)
                function, result = self._method(cls, member.fget)
                return Value(f"{function}({owner.code})", result)
        raise NotPortable(node)

    def _arithmetic(self, a: Value, operator: ast.operator, b: Value, node: ast.expr) -> Value:
        if isinstance(operator, ast.Div):
            return Value(f"((double){a.code} / {b.code})", float)
        if isinstance(operator, ast.Pow) and _widest(a, b) is float:
            return Value(f"pow({a.code}, {b.code})", float)
        if type(operator) not in _OPERATORS:
            raise NotPortable(node)
        kind = float if _widest(a, b) is float else int
        return Value(f"({a.code} {_OPERATORS[type(operator)]} {b.code})", kind)

    def _call(self, function: ast.expr, arguments: list[ast.expr], node: ast.expr) -> Value:
        values = list(map(self, arguments))
        codes = [value.code for value in values]
        if (known := self._global(function)) in _MATH:
            return Value(f"{_MATH[known][0]}({', '.join(codes)})", _MATH[known][1])
        match function, values:
            case ast.Name("abs"), [value] if value.kind is float:
                return Value(f"fabs({value.code})", float)
            case ast.Name("min" | "max" as name), [a, b] if _widest(a, b) is float:
                return Value(f"python_{name}({a.code}, {b.code})", float)
            case ast.Name("float"), [value]:
                return Value(f"((double){value.code})", float)
            case ast.Name("len"), [value]:
                return Value(f"{value.code}.size", int)
            case ast.Attribute(owner, name), _:
                target = self(owner)
                if target.kind is Numbers and name == "item" and len(arguments) == 1:
                    return Value(f"{target.code}.at[{self.of_kind(arguments[0], int)}]", float)
                if target.kind is Called and name == "run":
                    return Value(f"run({target.code})", type(None))
                if isinstance(member := getattr(target.kind, name, None), FunctionType):
                    assert isinstance(target.kind, type)
                    called, result = self._method(target.kind, member)
                    return Value(f"{called}({', '.join([target.code, *codes])})", result)
        raise NotPortable(node)
