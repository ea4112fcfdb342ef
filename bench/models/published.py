"""Networks that other people trained and published, each imported from its own file."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.io import wavfile
from torch import nn

import spikeloom
from spikeloom.data import Dataset, Kind, Reading, encode, mel
from spikeloom.exchange.pytorch.loading import load_weights

from ..commands import command
from . import of_snntorch
from .tutorial import built, pictures

FASHION = Path("/usr/share/datasets/fashion-mnist")  # Where Debian's package puts it.
RESIDUAL = "residual.safetensors"

Found = Iterator[tuple[str, object]]

_BANDS, _STEPS, _RISE = 20, 200, 0.07  # Of the keywords' input: a second, and about 4 dB a spike.


def _at_widths(model: nn.Module, inputs: Any, *names: str, **options: Any) -> Found:
    for bits in (7, 12, 16):
        found = spikeloom.from_torch(model, inputs, weight_bits=bits, **options)
        figures = {name: found.figures[name] for name in ("samples", *names)}
        yield f"{bits} bits", figures | {"max_spikes": [x.max_spikes for x in found.network.layers]}


def keywords(data: Path, _: Path) -> Found:
    """Its own recordings are not at hand, so it hears every third of the spoken digits."""
    load_weights(model := of_snntorch.keywords(), data / "models/neurobench_gsc.pt")
    with zipfile.ZipFile(data / "fsdd/recordings.zip") as archive:
        names = sorted(name for name in archive.namelist() if name.endswith(".wav"))
        sounds = list(map(archive.read, names[::3]))
    levels = np.zeros((len(sounds), _STEPS, _BANDS))
    for row, content in zip(levels, sounds, strict=True):
        rate, sound = wavfile.read(io.BytesIO(content))
        bands = torch.tensor(mel.mel_bands(sound.astype(float), rate, mel.BANDS)).double()
        size = min(_STEPS - 1, len(bands) * 16 // 5), _BANDS  # From steps of 16 ms to 5 ms.
        row[1 : 1 + size[0]] = nn.functional.interpolate(bands[None, None], size, mode="bilinear")
    reading = Reading(ranges=((0, 1),), delta=_RISE)
    spikes = encode(Dataset("digits", levels, reading=reading, kind=Kind.SERIES), encoder="delta")
    signed = spikes[..., :_BANDS].astype(np.float32) - spikes[..., _BANDS:]
    yield from _at_widths(model, signed, "same_answers")


def reaching(data: Path, _: Path) -> Found:
    """Its own recordings are not at hand, so each channel fires at random, at up to 25 Hz."""
    load_weights(model := of_snntorch.Reaching(), data / "models/neurobench_primate_snn2.pt")
    rng = np.random.default_rng(0)
    inputs = rng.random((200, 250, 96)) < 0.1 * rng.random((200, 1, 96))
    yield from _at_widths(model, inputs, "output_error")


def residual(data: Path, folder: Path) -> Found:
    from .residual import measure  # SpikingJelly is only in the environment of `make interop`.

    return measure(data, folder)


def residual_hardware(_: Path, folder: Path) -> Found:
    """Of the network that `residual` has imported."""
    return built(folder / RESIDUAL, FASHION)


def converted(data: Path, _: Path) -> Found:
    from . import of_sinabs  # Sinabs is only in the environment of `make interop`.

    load_weights(ann := of_sinabs.converted(), data / "models/sinabs_mnist_params.pt")
    images, labels = (each[:1000] for each in pictures(data / "mnist", "test"))
    inputs = (
        torch.rand(len(images), 100, 1, 28, 28, generator=torch.manual_seed(0)) < images[:, None]
    )
    names = ("float_accuracy", "integer_accuracy", "same_answers")
    yield from _at_widths(of_sinabs.spiking(ann, 10), inputs, *names, labels=labels)


def lava(data: Path, _: Path) -> Found:
    def raster(name: str, steps: int = 2000) -> Any:
        neuron, _, step = np.load(data / f"models/lava_oxford_{name}.npy").round().T.astype(int)
        spikes = np.zeros((steps, 200), bool)
        spikes[step, neuron] = True
        return spikes

    network = spikeloom.import_network(data / "models/lava_oxford.net", max_steps=2000).network
    run = spikeloom.simulate(network, raster("input")[None])
    assert run.output_spikes is not None
    # In Lava, each of the two layers takes a step.
    ours, theirs = np.roll(run.output_spikes[0], 2, axis=0), raster("ground_truth")
    near = ours | np.roll(ours, 1, axis=0) | np.roll(ours, -1, axis=0)
    counts = {"published": theirs, "ours": ours, "same": ours & theirs, "near": near & theirs}
    counts["same with Lava's rounding"] = theirs & np.roll(
        _truncating(network, raster("input")), 2, 0
    )
    yield "spikes", {name: int(each.sum()) for name, each in counts.items()}


def _truncating(network: spikeloom.Network, spikes: Any) -> Any:
    """The imported layers, with each decay rounded toward zero in 1/64 of the file's unit."""
    for layer, scale in zip(network.layers, network.scales or (), strict=True):
        assert layer.leak
        drives, v = (spikes @ layer.synapses.matrix) * (64 * scale), np.zeros(layer.outputs)
        spikes = np.zeros(drives.shape, bool)
        for fired, drive in zip(spikes, drives, strict=True):
            v = np.trunc(v * layer.leak.beta) + drive
            fired[:] = v >= layer.threshold * 64 * scale
            v[fired] = 0
    return spikes


def bursts(data: Path, folder: Path) -> Found:
    """Each layer's `max_spikes` is found on the recordings in Train, and kept for those in Test."""
    for step in (1, 10):
        given = ["--exporter", "sinabs", "--polarity", "both", "--window", 300_000]
        given += ["--steps", 300 // step, "--input-bits", 4, "--weight-bits", 12]
        given += ["-o", folder / f"sinabs-{step}ms.safetensors", data / "nir/cnn_sinabs.nir"]
        train = command("import", *given, "--data", data / "nmnist/evaluation/Train")
        given += ["--max-spikes", ",".join(map(str, train["max_spikes"]))]
        test = command("import", *given, "--data", data / "nmnist/evaluation/Test")
        samples = train["samples"] + test["samples"]
        shares = {
            name: (train[name] * train["samples"] + test[name] * test["samples"]) / samples
            for name in ("float_accuracy", "integer_accuracy", "same_answers")
        }
        yield f"{step} ms", shares | {"samples": samples, "max_spikes": train["max_spikes"]}
