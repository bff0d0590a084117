"""Run a subcommand, and turn what goes wrong into one line and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"barrier-newton: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # names may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        from . import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, ValueError, MemoryError, Warning) as error:  # as under -W error
        print(f"barrier-newton: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
