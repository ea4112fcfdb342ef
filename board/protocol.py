"""The serial protocol, described once for the gateware and the driver (see docs/boards.md).

A frame is `payload, code, tag, CRC-32`, escaped and ended as in SLIP (RFC 1055). With the code
last, the board needs only a shift register: every field lies at a fixed distance from the end.
Numbers are little-endian.
"""

import io
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum

from ..core import Architecture, Shape
from ..core.memorymap import WORD_BITS

VERSION = 1
BAUD = 1_000_000

END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD
WORD_BYTES = WORD_BITS // 8
ADDRESS_BYTES = CRC_BYTES = COUNTER_BYTES = 4
TRAILER_BYTES = 2 + CRC_BYTES


class Command(IntEnum):
    IDENTIFY = 1  # No payload. The reply holds an Identity.
    ARM = 2  # No payload. Lets steps in, until the board is next reset.
    WRITE = 3  # A word, then its address. It has no reply, so that writes can follow each other.
    VERIFY = 4  # The CRC-32 of a region's words, then the address of its last word.
    STEP = 5  # The spikes or values, input 0 from bit 0 on.
    LAST_STEP = 6  # The same. The reply holds the fields of `result_sizes`, and with an answer
    # at every step so does STEP's.


class Status(IntEnum):
    """Unlike any command, so that an echo is never taken for a reply."""

    OK = 0x80
    DIFFERENT = 0x81  # The region does not have that CRC.
    NOT_ARMED = 0x82
    UNKNOWN_COMMAND = 0x83


def frame(code: int, tag: int, payload: bytes = b"") -> bytes:
    """The bytes on the wire. The leading END cuts off whatever noise came before."""
    body = payload + bytes([code, tag])
    body += zlib.crc32(body).to_bytes(CRC_BYTES, "little")
    body = body.replace(bytes([ESCAPE]), bytes([ESCAPE, ESCAPED_ESCAPE]))
    return bytes([END]) + body.replace(bytes([END]), bytes([ESCAPE, ESCAPED_END])) + bytes([END])


def unframe(wire: bytes) -> tuple[int, int, bytes] | None:
    """The code, tag and payload of the bytes before an END, or None if they are damaged."""
    body = wire.replace(bytes([ESCAPE, ESCAPED_END]), bytes([END]))
    body = body.replace(bytes([ESCAPE, ESCAPED_ESCAPE]), bytes([ESCAPE]))
    content, crc = body[:-CRC_BYTES], int.from_bytes(body[-CRC_BYTES:], "little")
    if len(body) < TRAILER_BYTES or zlib.crc32(content) != crc:
        return None
    return content[-2], content[-1], content[:-2]


def step_bytes(shape: Shape) -> int:
    return -(-shape.step_bits // 8)


def result_sizes(shape: Shape) -> dict[str, tuple[int, int]]:
    """A result's fields in order: how many numbers each has, and of how many bytes."""
    return {
        "predictions": (len(shape.readout.heads), 2),
        "scores": (shape.outputs, -(-shape.score_bits // 8)),  # The only signed ones.
        "cycles": (1, COUNTER_BYTES),  # Summed over the steps, from fetch to leaving the pipeline.
        "busy": (len(shape.layers), COUNTER_BYTES),
    }


def unpack_result(payload: bytes, shape: Shape) -> dict[str, list[int]]:
    stream = io.BytesIO(payload)
    return {
        name: [
            int.from_bytes(stream.read(size), "little", signed=name == "scores")
            for _ in range(count)
        ]
        for name, (count, size) in result_sizes(shape).items()
    }


_HEAD, _LAYER = struct.Struct("<BIII"), struct.Struct("<IBI")
_FOLD_BITS = 24  # The byte above a layer's fold counts its update units.


@dataclass(frozen=True)
class Identity:
    """What a bitstream says of itself. In every version, the first byte is the version."""

    fingerprint: int
    clock_hz: int
    sizes: tuple[int, ...]
    architecture: Architecture

    @classmethod
    def of(cls, shape: Shape, clock_hz: int) -> "Identity":
        sizes = (shape.inputs, *(layer.outputs for layer in shape.layers))
        return cls(shape.fingerprint, clock_hz, sizes, shape.architecture)

    def pack(self) -> bytes:
        count = len(self.sizes) - 1
        layers = zip(
            self.sizes[1:],
            self.architecture.per_layer(count),
            self.architecture.update_units_per_layer(count),
            strict=True,
        )
        return _HEAD.pack(VERSION, self.fingerprint, self.clock_hz, self.sizes[0]) + b"".join(
            _LAYER.pack(neurons, lanes, units << _FOLD_BITS | fold)
            for neurons, (lanes, fold), units in layers
        )

    @classmethod
    def unpack(cls, payload: bytes) -> "Identity":
        """Raises ValueError or struct.error on anything but this version's layout."""
        _, fingerprint, clock_hz, inputs = _HEAD.unpack_from(payload)
        neurons, lanes, rest = zip(*_LAYER.iter_unpack(payload[_HEAD.size :]), strict=True)
        units, fold = zip(*(divmod(each, 1 << _FOLD_BITS) for each in rest), strict=True)
        architecture = Architecture(lanes, fold, update_units=units if any(units) else None)
        return cls(fingerprint, clock_hz, (inputs, *neurons), architecture)
