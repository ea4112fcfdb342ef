"""The errors that Spikeloom shows to people: one message, no traceback."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class SpikeloomError(Exception):
    """A failure whose message names the cause and, where there is one, the fix."""

    exit_status = 2


class InputError(SpikeloomError, ValueError):
    """A file, argument or value cannot be used."""


class MissingToolError(SpikeloomError):
    """An optional package or outside program is not installed."""


class ToolError(SpikeloomError):
    """An outside program failed, or simulated hardware broke its protocol."""

    exit_status = 1


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source`, usually a file, before the message of any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}" if source != "" else str(error)) from None


def exit_status(main: Callable[[], int]) -> int:
    """Run a script's `main`, and show a `SpikeloomError` as its message."""
    try:
        return main()
    except SpikeloomError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
