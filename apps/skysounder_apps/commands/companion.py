"""Open GNU Radio Companion with our blocks, or compile flowgraphs with grcc.

The name of one of our flowgraphs (see --list) copies it into the current folder, unless it is there
already, and opens the copy. Other options of Companion or grcc go after `--`. --json alone prints the Python
and the environment that would be used.

examples:
  skysounder companion dashboard_simulated
  skysounder companion --grcc --out build my_flowgraph.grc
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

from skysounder.errors import InputError, MissingDependencyError
from skysounder.resources import resource_dir
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, print_table

_TAKES_A_VALUE = ("-o", "--output", "--log")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("arguments", nargs="*", metavar="FLOWGRAPH", help="a .grc file, or the name of ours")
    parser.add_argument("--grcc", action="store_true", help="run the compiler, which needs no display")
    parser.add_argument("-o", "--out", metavar="DIR", help="with --grcc, the folder for the Python files")
    parser.add_argument("--list", action="store_true", help="list the flowgraphs that come with SkySounder")


def run(args: argparse.Namespace) -> int:
    from skysounder_apps.install.launcher import find_launcher

    ours = {path.stem: path for path in sorted(resource_dir("flowgraphs").glob("*.grc"))}
    if args.list:
        _list(ours, as_json=args.json)
        return 0
    if args.json and args.arguments:
        raise InputError("--json opens and compiles nothing; leave out either it or the flowgraph")
    if args.out and not args.grcc:
        raise InputError("--out is for the compiler; add --grcc")
    launcher = find_launcher()
    if args.json:
        print_json({"python": launcher.python, "environment": launcher.environment})
        return 0
    if args.grcc and not args.arguments:
        raise InputError(f"--grcc needs a flowgraph; give a .grc file or one of {', '.join(ours)}")
    if not args.grcc and not {"-h", "--help"} & set(args.arguments):
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            raise InputError(
                "Companion needs a display and there is none; use 'ssh -X', or compile with --grcc"
            )
        if not launcher.has_gtk():
            raise MissingDependencyError(
                f"{launcher.python} has no GTK 3, which Companion needs; install gir1.2-gtk-3.0"
            )
    arguments = [
        word if word.startswith("-") or before in _TAKES_A_VALUE else _flowgraph(word, ours)
        for before, word in zip(["", *args.arguments], args.arguments, strict=False)
    ]
    command = launcher.command(["-o", args.out, *arguments] if args.out else arguments, compiler=args.grcc)
    # Replaced rather than waited for, so that signals and the exit code are Companion's own.
    return os.execve(command[0], command, os.environ | launcher.environment)


def _flowgraph(word: str, ours: dict[str, Path]) -> str:
    """The file that ``word`` names. Companion writes beside a flowgraph, so ours are opened as copies."""
    if Path(word).is_file():
        return word
    original = ours.get(word.removesuffix(".grc"))
    if original is None:
        raise InputError(f"{word}: no such flowgraph; give a .grc file or one of {', '.join(ours)}")
    if not Path(original.name).exists():
        shutil.copyfile(original, original.name)
        note(f"copied {original.name} into the current folder")
    return original.name


def _list(ours: dict[str, Path], *, as_json: bool) -> None:
    import yaml

    rows = [
        {
            "name": name,
            "title": yaml.safe_load(path.read_bytes())["options"]["parameters"]["title"],
            "path": path,
        }
        for name, path in ours.items()
    ]
    if as_json:
        print_json({"flowgraphs": rows})
    else:
        print_table(["flowgraph", "what it is"], [[row["name"], row["title"]] for row in rows], left=2)
