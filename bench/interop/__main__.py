"""Import each tool's models and exports, and load our exports into each: `make interop`."""

import contextlib
import io
import logging
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nir
import numpy as np
import torch
from torch import Tensor

from spikeloom.core import Network
from spikeloom.exchange.nir import export_nir, import_nir
from spikeloom.exchange.nir.differences import differences
from spikeloom.sim import simulate
from spikeloom.sim.fidelity import run_real

from . import complexity, recorded
from .convolutions import CONVOLUTIONS
from .ours import LOADERS, NETWORKS, run_sinabs
from .theirs import CASES

SAMPLES, STEPS = 16, 24
# Thresholds are 1. Nearer to them than this, rounding to 16 bits decides whether a neuron fires.
NEAR_TIE = 2**-12

Outcome = tuple[str, bool, str]  # What was tried, whether it is right, and what was seen.


def _inputs(*shape: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng(0).random((SAMPLES, STEPS, *shape)) < 0.2).float()


def _quietly(call: Callable[[], Any]) -> Any:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call()


def _compare(theirs: Tensor, network: Network, spikes: Tensor) -> tuple[bool, str]:
    """Whether the outputs are the same: spikes exactly, and an integrator's potentials closely."""
    run = simulate(network, spikes.flatten(2).bool().numpy(), "golden", record="everything")
    assert run.output_spikes is not None and run.potentials
    found = theirs.detach().numpy()
    if not network.layers[-1].model.fires:
        ours = run.potentials[-1] / 2 ** network.widths[-1].fraction
        error = np.abs(found - ours).max() / np.abs(ours).max()
        return bool(error < 1e-4), f"potentials are off by {error:.0e}"
    if not 0.01 < run.output_spikes.mean() < 0.9:
        raise SystemExit(f"a network fires {run.output_spikes.mean():.0%} of the time: retune it")
    wrong = int((found != run.output_spikes).sum())
    return not wrong, f"{wrong} of {found.size} outputs differ; {run.output_spikes.sum()} fire"


def _imports(path: Path) -> Iterator[Outcome]:
    """The float layers must match on every sample, and the integers on all but the near-ties."""
    for name, case in (CASES | CONVOLUTIONS).items():
        spikes = _inputs(*case.shape)
        theirs, graph = _quietly(partial(case.run, spikes))
        nir.write(path, graph)
        imported = import_nir(path, weight_bits=16, decay_bits=16, **case.options)
        fired, clear = spikes.flatten(2).double().numpy(), np.ones(SAMPLES, bool)
        for layer in imported.real_layers:
            fired, u = run_real(layer, fired)
            assert layer.threshold is not None
            distance = np.abs(u - layer.threshold.repeat(u.shape[2] // layer.threshold.size))
            clear &= ~((distance > 0) & (distance < NEAR_TIE)).any(axis=(1, 2))
        wrong = int((fired != theirs.detach().numpy()).sum())
        yield f"import {name}, as floats", not wrong, f"{wrong} of {fired.size} outputs differ"
        alike, seen = _compare(theirs[clear], imported.network, spikes[clear])
        seen += f"; {SAMPLES - clear.sum()} of {SAMPLES} samples have a near-tie"
        yield f"import {name}, at 16 bits", alike and clear.mean() > 0.5, seen


def _export(path: Path, name: str, tool: str, *, targeted: bool) -> Iterator[Outcome]:
    """A tool must fire as we do if `export` says so, and must not if it says otherwise."""
    network, label = NETWORKS[name], f"export {name} to {tool}{' as the target' * targeted}"
    said = differences(network, tool, targeted=targeted)
    spikes = _inputs(*network.input_shape or [network.inputs])
    try:
        export_nir(network, path, target=tool if targeted else None)
        theirs = _quietly(lambda: LOADERS[tool](nir.read(path), spikes, targeted))
        theirs = theirs.view(SAMPLES, STEPS, network.outputs)  # Not the output of another node.
    except Exception as error:
        refused = any(words.startswith("cannot") for words in said)
        yield label, refused, f"{type(error).__name__}; we said: {', '.join(said) or 'alike'}"
        return
    alike, seen = _compare(theirs, network, spikes)
    yield label, alike != bool(said), f"{seen}; we said: {', '.join(said) or 'alike'}"
    if said and all("(set " in words for words in said):
        theirs = _quietly(lambda: run_sinabs(nir.read(path), spikes, targeted, " ".join(said)))
        yield f"{label}, following our advice", *_compare(theirs, network, spikes)


def _exports(path: Path) -> Iterator[Outcome]:
    for name in NETWORKS:
        for tool in LOADERS:
            for targeted in (False, True):
                yield from _export(path, name, tool, targeted=targeted)


def main() -> int:
    logging.disable(logging.WARNING)
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "net.nir")
        for outcomes in (
            complexity.outcomes(),
            recorded.outcomes(),
            _imports(path),
            _exports(path),
        ):
            for label, right, seen in outcomes:
                print(f"{'ok' if right else 'FAILED':6} {label}: {seen}", flush=True)
                results.append(right)
    print(f"{sum(results)} passed, {len(results) - sum(results)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
