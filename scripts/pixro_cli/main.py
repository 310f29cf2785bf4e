"""The `pixro` command: choose a subcommand, and turn each way of failing into an exit code."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from pixro.errors import CrashError, InputError, MismatchError, SettingError, print_notices, unknown
from pixro.support.files import inputs_protected
from pixro_cli.exit_codes import BAD_INPUT, CRASHED, INTERRUPTED, MISMATCH, PIPE_CLOSED

COMMANDS = {
    "estimate": "the rotation between two images, or for each row of a table",
    "track": "a folder, list file or video to a trajectory",
    "sim": "simulate the hardware beside the float and fixed models",
    "compare": "where hardware, fixed point and float differ, and why",
    "explore": "find the cheapest word lengths for an accuracy",
    "emit": "write Verilog, HLS C++ or golden vectors",
    "lens": "one unit's lens and shutter, for an emitted lean core to load",
    "synth": "resources and frame rate on an FPGA, or a board's bitstream",
    "soc": "simulate an emitted core in a LiteX system on a chip",
    "reproduce": "the paper's experiments",
    "bench": "speed, memory and accuracy against peers",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        # The process is ours. Searching the imported modules for cycles, at the start and at exit, finds none.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
        # Our matrices are tiny, and BLAS's idle threads would spin on the cores that the model needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # file names need not fit the terminal's encoding
    try:
        with warnings.catch_warnings(), inputs_protected():
            print_notices()
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except MismatchError as error:
        return _fail(f"mismatch: {error}", MISMATCH)
    except CrashError as error:
        return _fail(f"crashed: {error}", CRASHED)
    except MemoryError:
        return _fail("out of memory; smaller frames need less", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        _flush_or_discard()
        return PIPE_CLOSED
    except OSError as error:  # such as a full disk
        _flush_or_discard()
        return _fail(str(error), BAD_INPUT)
    except Exception as error:  # Python's own exit code would pass it off as a mismatch
        if os.environ.get("PIXRO_TRACEBACK"):
            traceback.print_exc()
        return _fail(f"crashed: {type(error).__name__}: {error} (PIXRO_TRACEBACK=1 shows where)", CRASHED)


def _flush_or_discard() -> None:
    """Python flushes standard output again as it exits, and would complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(argv: list[str]) -> int:
    if not argv:
        raise InputError(f"give a command: {', '.join(COMMANDS)} (see pixro --help)")
    name, *rest = argv
    if name in ("-h", "--help"):
        print(_overview())
        return 0
    if name == "--version":
        from importlib.metadata import version

        print(f"pixro {version('pixro')}")
        return 0
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = importlib.import_module(f"pixro_cli.commands.{name}")
    parser = _Parser(prog=f"pixro {name}", description=command.__doc__, allow_abbrev=False)
    command.configure(parser)
    args = parser.parse_intermixed_args(rest)
    try:
        return int(command.run(args))
    except SettingError as error:
        if "formats" in args:
            raise InputError(f"{error} with --formats") from error
        raise InputError(f"{error.cause}: bring them nearer to the defaults") from error


def _overview() -> str:
    commands = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: pixro COMMAND [options]\n\nPixel-distributed rotation estimation.\n\n"
        f"{commands}\n\n`pixro COMMAND --help` lists its options; `pixro --version` gives the version."
    )


def _fail(message: str, code: int) -> int:
    print("pixro:", " ".join(message.splitlines()), file=sys.stderr)
    return code
