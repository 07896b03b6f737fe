"""The fdopt command. Results go to standard output, and everything else to standard error."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from fdopt.cli.parser import build_parser
from fdopt.errors import FdoptError, SolverError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 on bad input, 1 if the solvers fail, and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy console must not lose the result
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # A command's module is imported only now, which keeps --help quick.
            importlib.import_module(f"fdopt.cli.{arguments.command}").run(arguments)
            sys.stdout.flush()
    except FdoptError as error:
        print(f"fdopt: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, SolverError) else 2
    except KeyboardInterrupt:
        print("fdopt: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _show_warning(message: object, *where: object, **more: object) -> None:
    print(f"fdopt: warning: {message}", file=sys.stderr)
