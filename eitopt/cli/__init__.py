"""The command line: a thin layer on the library, which it imports only once a command runs."""

import sys
import warnings
from io import TextIOWrapper
from typing import Any

from eitopt.cli.output import SPELT, complain
from eitopt.errors import EitError


def __getattr__(name: str) -> Any:
    """`app`, the Typer application. It loads late, so that Ctrl-C at start-up is quiet too."""
    if name != "app":
        raise AttributeError(name)
    from eitopt.cli.commands import app

    return app


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The exit status is 1 for bad input, 2 for bad usage, and 130 at Ctrl-C."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, TextIOWrapper):  # whose encoding may lack Ω and σ, as on Windows
            stream.reconfigure(errors=SPELT)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        warnings.simplefilter("ignore", DeprecationWarning)  # of libraries, and not for users
        try:
            from eitopt.cli.commands import app

            return app(arguments or ["--help"], prog_name="eitopt", standalone_mode=False) or 0
        except EitError as error:
            complain("error", error)
            return 1
        except KeyboardInterrupt:
            return 130
        except MemoryError:
            complain("error", "out of memory; try a larger --cell-size")
            return 1
        except Exception as error:
            if not hasattr(error, "format_message"):  # Typer's own errors have no public base
                raise
            complain("error", f"{error.format_message().rstrip('.')}. See --help.")
            return 2
