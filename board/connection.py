"""One request and its reply over a serial port."""

import os
import re
import time
from contextlib import suppress

import serial

from ..core import InputError, SpikeloomError
from . import protocol
from .protocol import Command, Status

# A pseudo-terminal ignores its rate, but macOS refuses to set one that is not standard.
_TERMINAL_BAUD = 115_200


def is_pseudo_terminal(port: str) -> bool:
    """Whether `port` is named as Linux or macOS names one, as the virtual board's is."""
    return re.fullmatch(r"/dev/(pts/\d+|ttys\d+)", os.path.realpath(port)) is not None


class BoardError(SpikeloomError):
    """The board cannot be talked to, or does not do what it should."""

    exit_status = 1


class Garbled(BoardError):
    """One exchange went wrong in a way that trying again may mend."""


class Connection:
    """Every wait is bounded by `timeout` seconds, on top of the time that the bytes take."""

    def __init__(self, port: str, timeout: float) -> None:
        self.port, self._timeout = port, timeout
        self.bytes_moved = 0
        self._tag = os.urandom(1)[0]  # So that a reply left over from another run does not match.
        self._unanswered = 0  # Bytes sent since the last reply.
        try:
            self._serial = serial.Serial(
                port,
                _TERMINAL_BAUD if is_pseudo_terminal(port) else protocol.BAUD,
                timeout=0.05,
                write_timeout=self._patience(1 << 16),
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            cause = os.strerror(number) if number else error
            raise InputError(
                f"{port}: cannot open it as a serial port ({cause}). Check the name, your access "
                "to it and that no other program has it, or rehearse with --port virtual."
            ) from None
        # An FTDI adapter otherwise holds each reply back for 16 ms. Only Linux has this setting,
        # and not for every port.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        self._serial.close()

    def send(self, command: Command, payload: bytes = b"") -> None:
        wire = protocol.frame(command, self._tag, payload)
        self.bytes_moved += len(wire)
        self._unanswered += len(wire)
        try:
            self._serial.write(wire)
        except serial.SerialTimeoutException:
            raise Garbled("the port takes no more bytes. Check the USB cable.") from None
        except OSError as error:
            raise self._lost(error) from None

    def ask(
        self, command: Command, payload: bytes = b"", seconds: float = 0
    ) -> tuple[Status, bytes]:
        """The reply's status and payload. The board gets `seconds` more to work in."""
        self._tag = (self._tag + 1) % 256
        self.send(command, payload)
        deadline = time.monotonic() + self._patience(self._unanswered) + seconds
        self._unanswered = 0
        heard = b""
        while time.monotonic() < deadline:
            try:
                chunk = self._serial.read(max(1, self._serial.in_waiting))
            except OSError as error:
                raise self._lost(error) from None
            self.bytes_moved += len(chunk)
            *frames, heard = (heard + chunk).split(bytes([protocol.END]))
            for wire in filter(None, frames):
                if reply := self._reply(wire):
                    return reply
        if heard:
            raise Garbled(_NOISE)
        raise Garbled(
            "the board is silent. Check that it is powered and programmed (LED 0 blinks), that "
            "its button is not held, and that this is its serial port: many boards show two."
        )

    def _reply(self, wire: bytes) -> tuple[Status, bytes] | None:
        """None for a late reply to an earlier request."""
        if (parts := protocol.unframe(wire)) is None:
            raise Garbled(_NOISE)
        code, tag, payload = parts
        if code not in list(Status):
            raise BoardError(
                f"{self.port}: the port echoes what it is sent. Check that the board has "
                "Spikeloom's bitstream, and that nothing joins TX to RX."
            )
        return (Status(code), payload) if tag == self._tag else None

    def _patience(self, count: int) -> float:
        return self._timeout + 10 * count / protocol.BAUD

    def _lost(self, error: OSError) -> BoardError:
        return BoardError(f"{self.port}: the port is gone ({error}). Check the USB cable.")


_NOISE = (
    "its replies are damaged. Check the cable, that the board has Spikeloom's bitstream, and that "
    f"the adapter can do {protocol.BAUD:,} baud."
)
