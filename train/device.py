"""Running PyTorch on a device: finding it, seeding it, and running out of its memory."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from numpy.typing import NDArray

from ..core import InputError


def find_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.ones(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).split("\n")[0].split(". ")[0]
        raise InputError(
            f"PyTorch cannot train on the device {name!r} ({reason}). "
            "Use cpu, or a device such as cuda, cuda:1 or mps that your PyTorch build supports."
        ) from None
    return device


@contextmanager
def repeatable(seed: int, epoch: int, device: torch.device) -> Iterator[None]:
    """Seeding each epoch afresh means that a checkpoint needs no generator's state."""
    others = [] if device.type == "cpu" else [device]
    with (
        torch.random.fork_rng(others, device_type=device.type),
        torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False),
    ):
        # PyTorch's CPU generator keeps only 32 bits of its seed.
        torch.manual_seed((seed * 1_000_003 + epoch) % 2**32)
        torch.set_flush_denormal(True)  # Adam's moments decay into denormals, which are slow.
        try:
            yield
        finally:
            torch.set_flush_denormal(False)


@contextmanager
def within_memory() -> Iterator[None]:
    """PyTorch reports a failed allocation as a RuntimeError, in words that vary by device."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        signs = ("allocate memory", "out of memory", "not enough memory", "bad_alloc")
        if isinstance(error, RuntimeError) and not any(sign in str(error) for sign in signs):
            raise
        raise InputError(
            "training ran out of memory. It needs room for every neuron at every step of a "
            "batch, so lower the recipe's schedule.batch, data.steps or model.hidden."
        ) from None


def on_device(arrays: Iterable[NDArray[Any] | None], device: torch.device) -> list[Any]:
    return [None if array is None else torch.from_numpy(array).to(device) for array in arrays]
