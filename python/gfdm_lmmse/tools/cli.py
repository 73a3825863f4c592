# SPDX-License-Identifier: GPL-3.0-or-later
"""The entry point: picks the command, and turns every error into one line."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from . import doctor, equalize, install_grc, loopback, output, rx, simulate, tx

_COMMANDS = (loopback, simulate, equalize, tx, rx, doctor, install_grc)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {output.shown(message)} (see --help)\n")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="gfdm-lmmse", description="The exact LMMSE receiver for GFDM.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2].replace("_", "-")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)

    # argparse takes values such as -5:20:5 and -1e6 for options.
    joined: list[str] = []
    for word in words:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return parser.parse_args(joined)


def _warning_printer() -> Callable[..., None]:
    """A stand-in for warnings.showwarning that says each thing once, in one line."""
    said: set[str] = set()

    def show(message: object, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            output.say("warning", message)

    return show


def main(words: Sequence[str] | None = None) -> int:
    args = _parse(sys.argv[1:] if words is None else words)
    # Like Ctrl-C these must remove part-files, unless nohup has asked to ignore them.
    ending = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in ending}
    try:
        with warnings.catch_warnings(), output.command():
            warnings.showwarning = _warning_printer()
            return int(args.run(args))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        output.say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        output.say("error", "there is not enough memory for this")
    except Exception as error:
        if os.environ.get("GFDM_LMMSE_DEBUG"):
            raise
        output.say("error", str(error) or type(error).__name__)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 1
