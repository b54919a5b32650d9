"""The entry point: read the arguments, run a command, and turn errors into messages."""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from svjax import checks
from svjax.cli.help import COMMANDS, command_help, general_help
from svjax.exceptions import SvjaxError, SvjaxWarning
from svjax.version import __version__


def run() -> NoReturn:
    """Run as a process of its own, which may be tuned as a library must not be."""
    # svjax gives BLAS only tiny matrices, and its idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unrolled, the filters take half as long again to compile and run no faster. XLA takes this
    # option only from the environment, and only one list of such options.
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options=xla_cpu_disable_loop_unrolling=true".strip()
    # Importing and tracing make millions of objects and next to no garbage.
    gc.set_threshold(200_000, 50, 100)
    status = main(sys.argv[1:])
    gc.freeze()  # spares the collections at exit
    sys.exit(status)


def main(arguments: Sequence[str]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", SvjaxWarning)
        warnings.showwarning = _show_warning
        try:
            _dispatch(arguments)
        except SvjaxError as error:
            print(f"svjax: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("svjax: interrupted.", file=sys.stderr)
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"svjax: warning: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SvjaxError(f"{message}. Settings are written key=value: see {self.prog} --help.")


def _dispatch(arguments: Sequence[str]) -> None:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        return print(general_help())
    if arguments[0] == "--version":
        return print(f"svjax {__version__}")
    name = checks.one_of("command", arguments[0], COMMANDS)

    parser = _Parser(prog=f"svjax {name}", add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("--cfg", nargs="?", const="job", choices=["job"])
    parser.add_argument("-cd", "--config-dir")
    flags = parser.parse_intermixed_args(arguments[1:])
    if flags.help:
        return print(command_help(name))

    from svjax.cli.config import as_yaml, resolve

    words, file = list(flags.words), None
    if COMMANDS[name].takes_file:
        file = next((word for word in words if "=" not in word or os.path.isfile(word)), None)  # noqa: PTH113
        if file is None:
            raise SvjaxError(f"{name} needs a file, as in: svjax {name} prices.csv, or svjax {name} sp500.")
        words.remove(file)
    request = resolve(name, words, flags.multirun, flags.config_dir)._replace(file=file)
    if flags.cfg:
        return print(as_yaml(request), end="")
    importlib.import_module(f"svjax.cli.commands.{name}").run(request)
