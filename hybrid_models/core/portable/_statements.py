"""A Python method as a C function.

It may have assignments, also to several names or from ``array.tolist()``; ``a[i] = number``
and ``a[i:j] = array or number``; ``if``, ``while``, and ``for`` over a
``range`` or a list. A variable keeps the type of its first value. Nothing raises.
"""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType

from ._expressions import Expressions, NotPortable, Value, identifier
from ._fields import SCALARS, Called, Kind, ListOf, Numbers, kind_of

_C_TYPES: dict[Kind, str] = {
    float: "double",
    int: "int64_t",
    bool: "bool",
    type(None): "void",
    Numbers: "Numbers",
    Called: "Call *",
}


def c_type(kind: Kind) -> str:
    if isinstance(kind, ListOf):
        return f"{kind.item.__name__}List"
    return _C_TYPES.get(kind) or f"{kind.__name__} *"


def result_of(function: FunctionType) -> Kind:
    return kind_of(function.__annotations__["return"], function.__globals__)


class Method:
    """The ``heading`` and the ``body`` in C. ``method`` is as for ``Expressions``."""

    def __init__(
        self, cls: type, function: FunctionType, method: Callable[[type, FunctionType], Value]
    ) -> None:
        scope, annotations = function.__globals__, function.__annotations__
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
        assert isinstance(tree, ast.FunctionDef)
        self._variables: dict[str, Kind] = {"self": cls}
        for argument in tree.args.args[1:]:
            self._variables[argument.arg] = kind_of(annotations[argument.arg], scope)
        parameters = self._declarations()
        self._value = Expressions(self._variables, scope, method)
        lines = list(self._block(tree.body))
        name, result = method(cls, function)
        self.heading = f"static {c_type(result)} {name}({', '.join(parameters)})"
        declared = [f"    {line};" for line in self._declarations()[len(parameters) :]]
        self.body = "\n".join(["{", *declared, *lines, "}"])

    def _declarations(self) -> list[str]:
        return [f"{c_type(kind)} {identifier(name)}" for name, kind in self._variables.items()]

    def _block(self, statements: Sequence[ast.stmt]) -> Iterator[str]:
        return (f"    {line}" for statement in statements for line in self._statement(statement))

    def _statement(self, node: ast.stmt) -> list[str]:
        value = self._value
        match node:
            case ast.Expr(ast.Constant(str())):
                return []
            case ast.Expr(call):
                return [f"{value(call).code};"]
            case ast.Return(result):
                return [f"return {value(result).code};" if result else "return;"]
            case ast.Break():
                return ["break;"]
            case ast.Continue():
                return ["continue;"]
            case ast.If(test, body, otherwise):
                rest = ["} else {", *self._block(otherwise)] if otherwise else []
                return [f"if ({value.condition(test)}) {{", *self._block(body), *rest, "}"]
            case ast.While(test, body, []):
                return [f"while ({value.condition(test)}) {{", *self._block(body), "}"]
            case ast.For(target, items, body, []):
                return self._loop(target, items, body)
            case ast.Assign([ast.Tuple(targets)], source):
                return self._unpack(targets, source)
            case ast.Assign([target], source):
                return [self._assign(target, value(source))]
            case ast.AugAssign(target, operator, change):
                return [self._assign(target, value(ast.BinOp(target, operator, change)))]
        raise NotPortable(node)

    def _loop(self, target: ast.expr, items: ast.expr, body: Sequence[ast.stmt]) -> list[str]:
        k = f"k{target.lineno}"
        match items:
            case ast.Call(ast.Name("range"), [*bounds]) if 1 <= len(bounds) <= 2:
                first, last = ["0", *(self._value.of_kind(bound, int) for bound in bounds)][-2:]
                item = Value(k, int)
            case _ if isinstance((listed := self._value(items)).kind, ListOf):
                first, last = "0", f"{listed.code}.size"
                item = Value(f"{listed.code}.at[{k}]", listed.kind.item)
            case _:
                raise NotPortable(items)
        heading = f"for (int64_t {k} = {first}, end = {last}; {k} < end; {k}++) {{"
        return [heading, f"    {self._assign(target, item)}", *self._block(body), "}"]

    def _unpack(self, targets: Sequence[ast.expr], source: ast.expr) -> list[str]:
        match source:
            case ast.Tuple(items) if len(items) == len(targets):
                values = list(map(self._value, items))
            case ast.Call(ast.Attribute(array, "tolist"), []):
                code = self._value.of_kind(array, Numbers)
                values = [Value(f"{code}.at[{k}]", float) for k in range(len(targets))]
            case _:
                raise NotPortable(source)
        held = [f"{c_type(kind)} v{k} = {code};" for k, (code, kind) in enumerate(values)]
        given = [
            self._assign(target, Value(f"v{k}", value.kind))
            for k, (target, value) in enumerate(zip(targets, values))
        ]
        return ["{", *(f"    {line}" for line in held + given), "}"]

    def _assign(self, target: ast.expr, source: Value) -> str:
        match target:
            case ast.Name("_"):
                return ";"
            case ast.Subscript(_, ast.Slice()):
                how = "copy" if source.kind is Numbers else "fill"
                return f"{how}({self._value(target).code}, {source.code});"
            case ast.Subscript(array, index) if source.kind in SCALARS:
                code = self._value.of_kind(array, Numbers)
                return f"{code}.at[{self._value.of_kind(index, int)}] = {source.code};"
            case ast.Name(name):
                self._variables.setdefault(name, source.kind)
            case ast.Attribute() if source.kind not in SCALARS:  # only scalars go back to Python
                raise NotPortable(target)
        return f"{self._value.of_kind(target, source.kind)} = {source.code};"
