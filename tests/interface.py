"""The public interface as text. ``python -m tests.interface`` rewrites docs/reference.md."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import hybrid_models as hm
import mpc
import ocp

ROOT = Path(__file__).parents[1]
MODULES = {"hm": hm, "hm.mechanics": hm.mechanics, "hm.library": hm.library, "ocp": ocp, "mpc": mpc}
# Users make these. The other classes come from functions, and have no public constructor.
CONSTRUCTED = {"Mode", "Jump", "HybridSystem", "Reference", "Mechanism", "Phase", "Problem"}
CONSTRUCTED |= {"Contact", "LQR", "MPC", "NMPC", "EKF", "OutputFeedback", "Scenario"}
SYMBOLS = {
    "phase_time": "The symbol for the time since the phase began.",
    "phase_duration": "The symbol for the phase's duration.",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def own_bases(kind):
    return [
        base
        for base in kind.__mro__
        if base.__module__.split(".")[0] in ("hybrid_models", "ocp", "mpc")
    ]


def members(kind):
    """Heading and docstring of each method and property that no public base class has."""
    bases = own_bases(kind)
    public = [base for base in bases[1:] if not base.__name__.startswith("_")]
    for name in dict.fromkeys(name for base in bases for name in vars(base)):
        member = inspect.getattr_static(kind, name)
        if not name.startswith("_") and not any(hasattr(base, name) for base in public):
            if isinstance(member, (property, cached_property)):
                yield name, inspect.getdoc(member)
            elif inspect.isfunction(member):
                yield name + signature(member), inspect.getdoc(member)


def entries():
    """Heading, docstring and members of each public name."""
    for prefix, module in MODULES.items():
        for name in module.__all__:
            value, title = getattr(module, name), f"{prefix}.{name}"
            if name in SYMBOLS:
                yield title, SYMBOLS[name], []
            elif inspect.isclass(value):
                fields = getattr(value, "_fields", ())
                if dataclasses.is_dataclass(value):
                    fields = [
                        f.name for f in dataclasses.fields(value) if not f.name.startswith("_")
                    ]
                if issubclass(value, Exception):
                    title += f": {', '.join(base.__name__ for base in value.__bases__)}"
                elif name in CONSTRUCTED or fields:
                    title += f": {', '.join(fields)}" if fields else signature(value.__init__)
                yield title, inspect.cleandoc(value.__doc__ or ""), list(members(value))
            elif not inspect.ismodule(value):
                yield title + signature(value), inspect.getdoc(value), []


def pinned():
    return "".join(
        f"{title}\n" + "".join(f"    .{m}\n" for m, _ in inner) for title, _, inner in entries()
    )


def reference():
    lines = [
        "# Reference\n",
        "Every public name, with `hm` for `hybrid_models`. After a colon stand a result's fields",
        "or an error's bases. Nothing else is [public](architecture.md#what-is-public).",
        "`python -m tests.interface` writes this page from the docstrings.\n",
    ]
    for title, text, inner in entries():
        name = title.replace(":", "(").partition("(")[0]
        lines += [f"## {name}\n", *[f"`{title}`\n"] * (title != name), f"{text}\n"]
        lines += [
            f"- `.{member}`: {' '.join((words or '').split())}" for member, words in inner
        ] + [""] * bool(inner)
    return "\n".join(lines).replace("``", "`")


if __name__ == "__main__":
    (ROOT / "docs" / "reference.md").write_text(reference(), encoding="utf-8")
