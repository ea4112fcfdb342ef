"""The entry point: chooses a command, and turns errors into messages and exit statuses."""

import argparse
import logging
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from keyword import iskeyword
from typing import Any

from . import options
from .output import drop_unwritable_output, note, printing, tolerate_any_text

# Each command is a module with add_arguments(parser) and run(args). It imports NumPy and the rest
# inside run, so that --help is quick.
COMMANDS = {
    "data": "show how a data file is read: its kind, each column's role, its samples and classes",
    "train": "train a network from a recipe and export it as integers",
    "import": "make an integer network of a PyTorch model, a NIR file or a network of Lava-dl",
    "export": "write a network as a NIR file",
    "info": "describe a network",
    "sim": "classify a data set in a simulator, optionally checked by another",
    "verilog": "write the accelerator as Verilog, with weights and a testbench",
    "synth": "size the accelerator with Yosys, block by block",
    "energy": "estimate the energy of a classification, block by block",
    "power": "estimate a classification's energy from a chip's own cells and SRAM macros",
    "chip": "write a project for LibreLane or Tiny Tapeout",
    "bitstream": "build a bitstream for an FPGA board",
    "run": "classify a data set on a board, checking every answer",
    "explore": "find the best lanes, fold, weight bits and steps that fit a board",
    "report": "write one HTML page on a network: accuracy, spikes, pipeline, area and energy",
    "doctor": "list the extras and tools that are installed, and how to get the others",
}
VERBS = COMMANDS  # Its name in the first release.


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        with printing():
            print(f"spikeloom {version('spikeloom')}", flush=True)
        parser.exit()


class _Parser(argparse.ArgumentParser):
    def print_help(self, file: Any = None) -> None:
        """Unlike argparse's own, it does not hide that the help could not be written."""
        with printing():
            print(self.format_help(), end="", file=file, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="spikeloom",
        description="Spiking neural networks from training to bit- and cycle-exact Verilog.",
        epilog="Exit status: 0 fine, 1 a failed check, 2 bad input.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name, summary in COMMANDS.items():
        module = import_module(f".{name}{'_' * iskeyword(name)}", __package__)
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print the results as one JSON object"
        )
        command.set_defaults(run=module.run)
    return parser


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    tolerate_any_text()
    log, notes = logging.getLogger("spikeloom"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        status = _run(_parser().parse_args(argv))
        with printing():
            print(end="", flush=True)
        return status
    except BrokenPipeError:  # The reader left, as `head` does.
        return 141
    except KeyboardInterrupt:
        return _stop("interrupted", 130)
    except MemoryError:
        return _stop("error: out of memory. Use fewer samples or steps, or a smaller network.", 2)
    except Exception as error:
        from ..core import SpikeloomError
        from ..core.system.room import lack_of_room

        if isinstance(error, SpikeloomError):
            return _stop(f"error: {error}", error.exit_status)
        if isinstance(error, OSError) and (cause := lack_of_room(error)):
            place = error.filename or "cannot write a file"
            return _stop(f"error: {place}: {cause}. Free some space.", 2)
        raise
    finally:
        log.removeHandler(notes)
        drop_unwritable_output()


def _run(args: argparse.Namespace) -> int:
    from ..core.options import spelling
    from ..core.system.files import protecting_inputs
    from .kinds import named_outputs

    with protecting_inputs(named_outputs(args)), spelling(options.as_flag):
        options.check_outputs(args)
        return int(args.run(args))


def _stop(message: str, status: int) -> int:
    with suppress(OSError):  # Standard error may be what is full.
        note(f"spikeloom: {message}")
    return status
