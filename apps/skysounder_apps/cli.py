"""The entry point: pick a command, import only its module, and turn failures into one line."""

import argparse
import contextlib
import difflib
import importlib
import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from skysounder import __version__
from skysounder.cautions import collecting
from skysounder.errors import InputError, SkySounderError, describe_failure
from skysounder_apps.commands import COMMANDS
from skysounder_apps.output import EXIT_BAD_INPUT, claimed
from skysounder_apps.terminal import discard, emit, note, outlasting_stdout, prepare_streams, printable, warn

EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse would take -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage(), getattr(record, "code", None))


def command_names() -> list[str]:
    """Every command, in the order of ``--help``."""
    return [name for group in COMMANDS.values() for name in group]


def command_parser(name: str) -> argparse.ArgumentParser:
    """The parser of one command. Its result holds the command's function as ``run``."""
    if name not in command_names():
        near = difflib.get_close_matches(name, command_names(), n=1)
        remedy = f"did you mean '{near[0]}'?" if near else "see 'skysounder --help'"
        raise InputError(f"there is no command '{name}'; {remedy}")
    module = importlib.import_module(f"skysounder_apps.commands.{name.replace('-', '_')}")
    parser = _Parser(
        prog=f"skysounder {name}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation would stop working when a later release adds a similar flag.
        allow_abbrev=False,
    )
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object on stdout, and no more")
    parser.set_defaults(run=module.run)
    return parser


def _overview() -> str:
    lines = ["usage: skysounder COMMAND [options]", "", "Measure and model drone radio links."]
    for title, group in COMMANDS.items():
        lines += ["", f"{title}:", *(f"  {name:<12}{summary}" for name, summary in group.items())]
    return "\n".join([*lines, "", "example:", "  skysounder demo", "  skysounder analyze --help"])


def _dispatch(argv: Sequence[str]) -> int:
    if not argv or argv[0] in ("-h", "--help"):
        emit(_overview())
        return 0
    if argv[0] == "--version":
        emit(f"skysounder {__version__}")
        return 0
    args = command_parser(argv[0]).parse_args(argv[1:])
    out = getattr(args, "out", None)
    with (
        collecting(with_workers=True) as args.heard,
        # A capture's exit code tells how the run went, whatever became of stdout.
        contextlib.nullcontext() if out is None or argv[0] == "capture" else outlasting_stdout(),
        claimed(argv[0], out),
    ):
        return int(args.run(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    # GNU Radio logs to stdout by default, which would break --json.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    prepare_streams()
    handler = _WarningHandler(logging.WARNING)
    logger = logging.getLogger("skysounder")
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(message, getattr(message, "code", None))
            return _dispatch(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        return EXIT_BROKEN_PIPE
    except (SkySounderError, OSError) as error:
        note(f"error: {printable(describe_failure(error))}")
        return EXIT_BAD_INPUT
    except MemoryError:
        note("error: out of memory; give less input or a shorter window, or close other programs")
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        note("interrupted")
        return EXIT_INTERRUPTED
    finally:
        logger.removeHandler(handler)
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except (OSError, ValueError):
                discard(stream)


def run() -> NoReturn:
    """The console script."""
    sys.exit(main())
