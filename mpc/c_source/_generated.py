"""The C that CasADi generates from the user's expressions, and tables of those functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import casadi as ca

from hybrid_models.core.opaque import unwrapped

from ._source import Source

_FOREIGN = ("Callback", "External")  # in the class name of a function that is not CasADi's own
_SIZES = {"ARGUMENTS": "sz_arg", "RESULTS": "sz_res", "INTEGERS": "sz_iw", "WORK": "sz_w"}
_QUIET = """#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
{}
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif"""
_POINTER = "typedef int (*Generated)(const double **, double **, casadi_int *, double *, int);"


def has_c(function: ca.Function) -> bool:
    function = unwrapped(function)
    called = [inner.class_name() for inner in function.find_functions(-1)]
    if any(word in kind for kind in called for word in _FOREIGN):
        return False
    try:
        text = _code([function], "trial")
    except RuntimeError:
        return False
    return "#error" not in text and "#include" not in text


def generated(tables: Mapping[str, Sequence[ca.Function | None]], name: str) -> Source:
    """The functions, which all have C, and an array of them for each of the ``tables``."""
    functions, arrays = [], []
    for key, table in tables.items():
        entries = ["0"] * len(table)
        for place, function in enumerate(table):
            if function is not None:
                entries[place], given = f"{name}_{key}_{place}", function.sx_in()
                functions.append(
                    ca.Function(entries[place], given, unwrapped(function).call(given))
                )
        arrays.append(f"static const Generated {key}[] = {{{', '.join(entries)}}};")
    if not functions:
        return Source()
    constants: dict[str, float] = {
        f"MOST_{key}": max(1, *(getattr(each, size)() for each in functions))
        for key, size in _SIZES.items()
    }
    code = _QUIET.format(_code(functions, f"{name}_functions"))
    return Source(constants, [code, _POINTER, *arrays], templates=["call.c"])


def _code(functions: Iterable[ca.Function], prefix: str) -> str:
    options = {"include_math": False, "verbose": False, "with_export": False}
    generator = ca.CodeGenerator(prefix, options)
    for function in functions:
        generator.add(function)
    return str(generator.dump())
