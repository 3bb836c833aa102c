"""The ``spdsk`` command: argument parsing and printing only."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import spdsk
from spdsk.cli import check_device, compare, live, methods, predict, simulate, train
from spdsk.progress import activity, quiet

# A command is a module with SUMMARY and run. It may have add_arguments and after_interruption.
_COMMANDS: dict[str, Any] = {
    "compare": compare,
    "train": train,
    "predict": predict,
    "live": live,
    "simulate": simulate,
    "methods": methods,
    "check-device": check_device,
}
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="spdsk", description=spdsk.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"spdsk {spdsk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in _COMMANDS.items():
        summary = command.SUMMARY
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if hasattr(command, "add_arguments"):
            command.add_arguments(own)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    with quiet():
        print(f"spdsk: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. It returns 0, or 1 if a method failed, 2 for bad input, 130 on Ctrl-C."""
    arguments = _parser().parse_args(argv)
    command = _COMMANDS[arguments.command]
    shown = quiet() if getattr(arguments, "quiet", False) else activity(arguments.command)
    try:
        with warnings.catch_warnings(), shown:
            warnings.showwarning = _show_warning
            return command.run(arguments)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        print(f"spdsk: error: {str(error) or type(error).__name__}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        advice = getattr(command, "after_interruption", lambda _: "")(arguments)
        print(f"\nspdsk: interrupted. {advice}".rstrip(), file=sys.stderr)
        return _INTERRUPTED
