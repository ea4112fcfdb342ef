"""`Driver`: a network on a board, with every answer checked against the golden model."""

import logging
import math
import struct
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core import InputError, Network, Shape, hardware_shape
from ..core.memorymap import MemoryMap, Region
from ..sim import Mismatch, golden, simulate
from ..sim.job import Job, as_source
from ..sim.trial import trial_inputs
from . import protocol
from .connection import BoardError, Connection, Garbled
from .protocol import Command, Identity, Status

VIRTUAL = "virtual"
_ATTEMPTS = 4
_WRITES_PER_REPLY = 128  # Bounds what can pile up in the port's buffers.
_log = logging.getLogger(__name__)
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class BoardRun:
    """What the board answered. The link is slower than the core, so steps never overlap."""

    head_predictions: NDArray[np.int64]  # [samples, heads]; with an answer at each, by steps too.
    scores: NDArray[np.int64]  # [samples, outputs]
    cycles: int  # The board's count of the cycles in which a step was in its pipeline.
    busy: tuple[int, ...]  # The same for each layer's work.
    mismatches: int  # Samples whose scores or winners are not the golden model's.
    first_mismatch: Mismatch | None
    seconds: float
    link_bytes: int  # Both ways.
    retries: int

    @property
    def predictions(self) -> NDArray[np.int64]:
        return self.head_predictions[..., 0]


class Driver(ExitStack):
    """Opens `port`, or a virtual board for "virtual", and runs the self-test.

    The self-test checks the link, the bitstream's shape and the weights, which it loads if they
    differ, and then a few known inputs. Damaged or missing replies are retried; whatever cannot be
    mended raises BoardError, with what to check. With `lean`, a virtual board has a lean design.
    """

    def __init__(
        self, network: Network, port: str, *, timeout: float | None = None, lean: bool = False
    ) -> None:
        super().__init__()
        hardware_shape(network)  # Refuses a network that has no hardware.
        if timeout is not None and not 0 < timeout < math.inf:
            raise InputError(f"the timeout must be a number of seconds above 0, not {timeout}")
        if lean and port != VIRTUAL:
            raise InputError(
                f"{port}: --lean is for the virtual board. A real one says which design it has, "
                "so leave the option out."
            )
        self._network, self._port = network, port
        self.retries = 0
        with ExitStack() as stack:
            if port == VIRTUAL:
                from .virtual import VirtualBoard

                port = stack.enter_context(VirtualBoard(network, lean=lean)).port
            # A simulated board is slower than its clock says.
            self._link = Connection(port, timeout or (30 if self._port == VIRTUAL else 1))
            stack.callback(self._link.close)
            self.identity, self._shape = self._retrying(self._identify)
            self._image = MemoryMap(self._shape).image(network)
            self._ready = False
            self._self_test()
            self.push(stack.pop_all())

    def classify(self, spikes: Any, progress: Callable[[int], object] | None = None) -> BoardRun:
        """Run what `simulate` takes, [samples, steps, inputs], on the board."""
        job = Job(network=self._network, source=as_source(spikes))
        results: list[dict[str, NDArray[np.int64]]] = []
        mismatches: list[Mismatch] = []
        moved, retries, seconds = self._link.bytes_moved, self.retries, 0.0
        for samples in job.batches():
            expected = golden.evaluate(self._network, job.spikes(samples), job.lengths(samples))
            octets = job.bits(samples).view(np.uint8)[..., : protocol.step_bytes(self._shape)]
            for sample, steps, scores, winners in zip(
                octets, job.lengths(samples), expected.scores, expected.predictions, strict=True
            ):
                started = time.perf_counter()
                result = self._joined(self._run(sample[:steps]), job.steps)
                seconds += time.perf_counter() - started
                if found := _difference(result, scores, winners, len(results)):
                    mismatches.append(found)
                results.append(result)
                if progress:
                    progress(len(results))
        columns = {name: np.array([each[name] for each in results]) for name in results[0]}
        return BoardRun(
            head_predictions=columns["predictions"],
            scores=columns["scores"],
            cycles=int(columns["cycles"].sum()),
            busy=tuple(columns["busy"].sum(axis=0).tolist()),
            mismatches=len(mismatches),
            first_mismatch=mismatches[0] if mismatches else None,
            seconds=seconds,
            link_bytes=self._link.bytes_moved - moved,
            retries=self.retries - retries,
        )

    def _retrying(self, exchange: Callable[[], T]) -> T:
        for attempt in range(_ATTEMPTS):
            self.retries += attempt > 0
            try:
                return exchange()
            except Garbled as error:
                problem = error
        raise BoardError(f"{self._port}: {problem}")

    def _identify(self) -> tuple[Identity, Shape]:
        _, payload = self._link.ask(Command.IDENTIFY)
        try:
            if payload[0] != protocol.VERSION:
                raise ValueError
            identity = Identity.unpack(payload)
        except (IndexError, ValueError, struct.error):
            raise BoardError(
                f"{self._port}: the bitstream speaks protocol {payload[:1].hex().lstrip('0')}, and "
                f"this Spikeloom {protocol.VERSION}. Build the bitstream again, or upgrade."
            ) from None
        if identity.sizes == self._network.sizes:
            shape = hardware_shape(self._network, identity.architecture)
            if shape.fingerprint == identity.fingerprint:
                return identity, shape
        theirs, ours = ("-".join(map(str, s)) for s in (identity.sizes, self._network.sizes))
        how = (
            f"{theirs}, not {ours}"
            if theirs != ours
            else "other inputs, neurons, widths or readout"
        )
        raise InputError(
            f"{self._port}: the bitstream is for another network ({how}). "
            "Build one for this network with `spikeloom bitstream`."
        )

    def _self_test(self) -> None:
        spikes = trial_inputs(self._network, [[0.0], [1.0], [0.1], [0.5]])
        run = self.classify(spikes)
        model = simulate(self._network, spikes, "fast", self.identity.architecture)
        cycles = round((model.latency_cycles or 0) * model.samples)
        if run.mismatches or run.cycles != cycles:
            found = run.first_mismatch or f"it counts {run.cycles} cycles, not {cycles}"
            raise BoardError(
                f"{self._port}: the link and weights are sound but the self-test fails: {found}. "
                "Check the board's power supply, and build the bitstream again with a lower --mhz."
            )

    def _prepare(self) -> None:
        """Make the weights right, and the pipeline empty."""
        # Arming comes first, so that a reset from here on shows as NOT_ARMED at the next step.
        if self._retrying(self._identify)[0] != self.identity:
            raise BoardError(f"{self._port}: the bitstream has changed. Start again.")
        self._retrying(lambda: self._link.ask(Command.ARM))
        announced = False
        for region in self._image:
            for attempt in range(_ATTEMPTS + 1):
                if self._retrying(partial(self._holds, region)):
                    break
                if attempt == _ATTEMPTS:
                    raise BoardError(
                        f"{self._port}: the memory {region.name} does not keep what is written "
                        "to it. Check the cable and the power supply, or try a lower --mhz."
                    )
                if not announced:
                    _log.info("Loading the weights.")
                announced = True
                self._write(region)
        self._step(
            Command.LAST_STEP, bytes(protocol.step_bytes(self._shape))
        )  # Ends a stray sample.
        self._ready = True

    def _holds(self, region: Region) -> bool:
        words = self._image[region]
        crc = zlib.crc32(b"".join(word.to_bytes(protocol.WORD_BYTES, "little") for word in words))
        payload = struct.pack("<II", crc, region.base + len(words) - 1)
        seconds = len(words) * (64 + len(self._image)) / self.identity.clock_hz
        return self._link.ask(Command.VERIFY, payload, seconds)[0] == Status.OK

    def _write(self, region: Region) -> None:
        def write(rows: range) -> None:
            for row in rows:
                word = self._image[region][row].to_bytes(protocol.WORD_BYTES, "little")
                self._link.send(Command.WRITE, word + struct.pack("<I", region.base + row))
            self._link.ask(Command.IDENTIFY)

        rows = range(region.store.depth)
        for start in rows[::_WRITES_PER_REPLY]:
            self._retrying(partial(write, rows[start : start + _WRITES_PER_REPLY]))

    def _step(self, command: Command, spikes: bytes) -> bytes:
        longest = sum(layer.longest_step for layer in self._shape.layers)
        status, payload = self._link.ask(command, spikes, longest / self.identity.clock_hz)
        if status != Status.OK:
            raise Garbled("the board keeps being reset. Check its button and its power supply.")
        return payload

    def _run(self, sample: NDArray[np.uint8]) -> list[bytes]:
        """Each step's reply. One may be lost though its step was taken, so a retry starts over."""
        *early, last = (step.tobytes() for step in sample)

        def attempt() -> list[bytes]:
            if not self._ready:
                self._prepare()
            self._ready = False
            replies = [self._step(Command.STEP, step) for step in early]
            replies.append(self._step(Command.LAST_STEP, last))
            self._ready = True
            return replies

        return self._retrying(attempt)

    def _joined(self, replies: list[bytes], steps: int) -> dict[str, NDArray[np.int64]]:
        """A sample's result. Answers at every step are padded with zeros to `steps`."""
        each_step = self._shape.readout.every_step
        results = [
            protocol.unpack_result(x, self._shape) for x in replies[0 if each_step else -1 :]
        ]
        joined = {name: np.array([each[name] for each in results]) for name in results[0]}
        for name, rows in joined.items():
            answers = each_step and name in ("predictions", "scores")
            joined[name] = (
                np.pad(rows, ((0, steps - len(rows)), (0, 0))) if answers else rows.sum(0)
            )
        return joined


def _difference(
    result: dict[str, NDArray[np.int64]], scores: NDArray[Any], winners: NDArray[Any], sample: int
) -> Mismatch | None:
    for what, axis, found, expected in (
        ("score", "neuron", result["scores"], scores),
        ("prediction", "head", result["predictions"], winners),
    ):
        for place in map(tuple, np.argwhere(found != expected).tolist()):
            values = int(found[place]), int(expected[place])
            where = dict(zip(("step", axis)[-len(place) :], place, strict=True))
            return Mismatch(what, ("the board", "golden"), values, sample, **where)
    return None
