"""The command line.

Each command module has `add_commands(subparsers)`, and gives each of its parsers a `func` that takes
the arguments and returns the exit status. Every module is imported on every start, so a slow import,
such as Kafka's client, belongs inside the function that needs it.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, Final, TypeAlias

from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import RiskfuseError

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_COMMAND_MODULES: Final = (
    "run",
    "deploy",
    "settings",
    "operate",
    "status",
    "audit",
    "backups",
    "report",
    "doctor",
    "console",
    "whatif",
    "demo",
)

# The statuses that a shell reports for SIGINT and SIGPIPE.
_INTERRUPTED: Final = 130
_PIPE_CLOSED: Final = 141


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # slow to import

        from riskfuse.processors import engine, versions

        build = "pure Python" if engine.__file__.endswith(".py") else "compiled"
        print(f"riskfuse {version('riskfuse')}, rules version {versions.latest().version} ({build})")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="riskfuse",
        description="riskfuse applies the MIAX options exchanges' risk protections to quotes, orders and "
        "fills, from files or on Kafka.",
        epilog="Run `riskfuse COMMAND --help` to see a command's options. The exit status is 0 on success, "
        "1 on a failure or a refused request, and 2 if the command line is wrong.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMAND_MODULES:
        importlib.import_module(f"{__name__}.{name}").add_commands(subparsers)
    return parser


def _run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop a run in an ASCII locale
    try:
        args = _parser().parse_args(argv)
        args.argv = list(sys.argv[1:] if argv is None else argv)
        status: int = args.func(args)
    except SystemExit as stop:  # how argparse ends --help and bad usage
        if not isinstance(stop.code, int):
            raise
        status = stop.code
    sys.stdout.flush()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again as it exits, which would raise the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except RiskfuseError as error:
        tell(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        tell(f"{error.filename}: {cause}" if error.filename else cause)
    return 1
