"""The ``saltus`` command."""

from __future__ import annotations

import argparse
import ast
import difflib
import importlib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

STUDIES = (
    "bouncing",
    "sensitivity",
    "billiard",
    "gearbox",
    "juggling",
    "open-loop-juggling",
    "compass-gait",
    "five-link",
    "hopper",
    "landing",
    "mujoco",
    "quadruped-jump",
    "quadruped-trot",
)


class _Refusal(Exception):
    """Something the user can put right; shown without a traceback."""


def _script(study: str) -> Path:
    # A script named mujoco.py would import itself instead of MuJoCo.
    stem = "mujoco_walk" if study == "mujoco" else study.replace("-", "_")
    return Path(__file__).with_name(f"{stem}.py")


def _study(name: str) -> str:
    spelled = name.lower().removesuffix(".py").replace("_", "-")
    if spelled not in STUDIES:
        close = difflib.get_close_matches(spelled, STUDIES, 1)
        hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(STUDIES)}"
        raise argparse.ArgumentTypeError(f"there is no study {name!r}; {hint}")
    return spelled


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("saltus", description="Studies of systems whose state jumps.")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the studies").set_defaults(action=_list)

    run = commands.add_parser("run", help="run a study and write its figures")
    run.add_argument("name", type=_study, metavar="NAME")
    run.add_argument(
        "--out",
        type=Path,
        default="saltus-figures",
        metavar="DIR",
        help="the folder for the figures (default: %(default)s)",
    )
    run.add_argument("--show", action="store_true", help="also open the figures")
    run.set_defaults(action=_run)

    copy = commands.add_parser("copy", help="copy a study's script into this folder, to edit")
    copy.add_argument("name", type=_study, metavar="NAME")
    copy.set_defaults(action=_copy)

    show = commands.add_parser("show", help="plot a saved or CSV trajectory")
    show.add_argument("file", type=Path, metavar="FILE")
    show.add_argument("--signals", nargs="+", metavar="NAME", help="only these")
    show.add_argument(
        "--out", type=Path, metavar="IMAGE", help="write the plot here instead of opening it"
    )
    show.set_defaults(action=_show)
    return parser


def _list(_: argparse.Namespace) -> None:
    for study in STUDIES:
        summary = ast.get_docstring(ast.parse(_script(study).read_text("utf-8"))) or ""
        print(f"{study:20}{summary.splitlines()[0]}")


def _can_open_windows(wanted: bool) -> bool:
    import matplotlib
    from matplotlib import pyplot

    if not wanted:
        matplotlib.use("Agg")
    return wanted and pyplot.get_backend().lower() not in ("agg", "pdf", "svg", "ps", "cairo")


def _run(arguments: argparse.Namespace) -> None:
    windows, out = _can_open_windows(arguments.show), arguments.out
    study = importlib.import_module(f".{_script(arguments.name).stem}", __package__)
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise _Refusal(f"Cannot write into {out}; choose another folder with --out.")
    study.main(out)
    print("Figures:", *sorted(out.glob(f"{arguments.name}[.-]*")), sep="\n  ")
    if windows:
        importlib.import_module("matplotlib.pyplot").show()
    elif arguments.show:
        print("There is no display to show them on.", file=sys.stderr)


def _copy(arguments: argparse.Namespace) -> None:
    from hybrid_models.core.saving import replacing

    source = _script(arguments.name)
    if os.path.lexists(source.name):
        raise _Refusal(f"{source.name} exists here, and is left as it is.")
    # Studies share these, so one that is here already may be in use, and edited.
    shared = re.findall(r"from \.(_\w+) import", source.read_text("utf-8"))
    missing = [f"{name}.py" for name in shared if not os.path.lexists(f"{name}.py")]
    for name in [*missing, source.name]:
        with replacing(name) as target:
            target.write(source.with_name(name).read_bytes())
    print(f"Wrote {' and '.join([source.name, *missing])}. Run it with: python {source.name}")


def _show(arguments: argparse.Namespace) -> None:
    import hybrid_models as hm
    from hybrid_models.core.saving import replacing

    windows = _can_open_windows(arguments.out is None)
    figure = hm.plot_file(arguments.file, arguments.signals)[0].figure
    if windows:
        importlib.import_module("matplotlib.pyplot").show()
        return
    image = arguments.out or Path(f"{arguments.file.name}.png")
    if image.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise _Refusal(f"{image} must end in an image type, such as .png or .pdf.")
    if arguments.out is None and image.exists():
        raise _Refusal(f"There is no display, and {image} exists. Name the image with --out.")
    with replacing(image) as file:
        figure.savefig(file, format=image.suffix[1:].lower(), dpi=120)
    print(f"Wrote {image}")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    from hybrid_models import HybridError

    if hasattr(sys.stdout, "reconfigure"):  # a code page may lack a letter of a file's name
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments.action(arguments)
    except (_Refusal, HybridError, OSError) as error:
        print(f"saltus: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
