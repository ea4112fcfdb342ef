"""Fits the saccade emulator to real recordings, by maximum likelihood.

python -m spikeloom.train.fit_saccade RECORDINGS -o FILE [--images D]
"""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from ..core import InputError, SpikeloomError, write_atomically
from ..core.system.files import check_not_input, protecting_inputs
from ..data import Dataset, load_dataset
from ..data.nmnist import SIDE, STEPS, Recordings, read_recordings
from ..data.saccade import IMAGE_SIDE, Emulator

_KERNEL = (11, 7)  # The digit moves mostly downwards, by about five pixels.
_FEATURES = 32
_BATCH = 16
_HELD_OUT_EVERY = 10


class SaccadeModel(nn.Module):
    """`Emulator` in PyTorch, with each recording's own offset and gain as further parameters."""

    def __init__(self, recordings: int) -> None:
        super().__init__()
        half, centre = (SIDE - 1) / 2, (IMAGE_SIDE - 1) / 2
        self.warp = nn.Parameter(torch.tensor([[half, 0, centre], [0, half, centre + 2.7]]))
        self.moves = nn.Parameter(torch.zeros(recordings, 3))
        self.features = nn.Conv2d(1, _FEATURES, _KERNEL, padding="same")
        self.output = nn.Linear(_FEATURES, STEPS, bias=False)
        self.step_odds = nn.Parameter(torch.full((STEPS, 1), -5.0))
        self.pixel_odds = nn.Parameter(torch.zeros(SIDE * SIDE))

    def forward(self, images: Tensor, moves: Tensor) -> Tensor:
        """Log-odds [samples, steps, pixels] for uint8 images [samples, 784]."""
        axis = torch.linspace(-1, 1, SIDE)
        sensor = functional.pad(torch.cartesian_prod(axis, axis), (0, 1), value=1.0)
        places = sensor @ self.warp.T + moves[:, None, :2]
        grid = (places.flip(2) * 2 / (IMAGE_SIDE - 1) - 1).view(-1, SIDE, SIDE, 2)
        planes = images.view(-1, 1, IMAGE_SIDE, IMAGE_SIDE) / 255
        seen = functional.grid_sample(planes, grid, align_corners=True)
        logits = self.output.weight @ self.features(seen).relu().flatten(2)
        return logits + (self.step_odds + self.pixel_odds) + moves[:, 2, None, None]

    def emulator(self) -> Emulator:
        mean = self.moves.mean(0)
        values: dict[str, Any] = {
            "warp": self.warp + functional.pad(mean[:2, None], (2, 0)),
            "jitter": self.moves.std(0),
            "kernel": self.features.weight[:, 0].permute(1, 2, 0),
            "feature_bias": self.features.bias,
            "output": self.output.weight,
            "odds": self.step_odds + self.pixel_odds + mean[2],
        }
        return Emulator(**{k: v.detach().numpy().copy() for k, v in values.items()})


def fit(images: NDArray[np.uint8], spikes: NDArray[np.bool_], epochs: int) -> SaccadeModel:
    torch.manual_seed(0)
    model = SaccadeModel(len(images))
    inputs, targets = torch.tensor(images), torch.tensor(spikes).view(torch.uint8)
    optimiser = torch.optim.Adam(model.parameters(), fused=True)
    steps = epochs * -(-len(images) // _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.015, total_steps=steps)
    for _ in range(epochs):
        for batch in torch.randperm(len(images)).split(_BATCH):
            logits = model(inputs[batch], model.moves[batch])
            surprise = functional.binary_cross_entropy_with_logits(
                logits, targets[batch].float(), reduction="sum"
            )
            # A unit normal prior keeps the common part of the moves in the warp.
            loss = (surprise + model.moves[batch].square().sum() / 2) / len(batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    return model


def images_shown(recordings: Recordings, images: Dataset) -> NDArray[np.uint8]:
    """The image in front of the sensor in each recording."""
    index = recordings.numbers - 1
    if (
        images.inputs.shape[1:] != (IMAGE_SIDE**2,)
        or images.labels is None
        or recordings.digits is None
        or not np.all((index >= 0) & (index < len(images)))
        or np.any(images.labels[index, 0] != recordings.digits)
    ):
        raise InputError(
            f"the recordings do not show the images of {images.name}. Give N-MNIST's Train "
            "recordings under their own names, <digit>/<number>.bin, and MNIST's training split."
        )
    return images.inputs[index]


def fit_and_score(
    recordings: Recordings, images: Dataset, epochs: int
) -> tuple[Emulator, dict[str, float]]:
    """The emulator, and how well it predicts the tenth of the recordings that it never saw."""
    shown, spikes = images_shown(recordings, images), recordings.spikes
    if len(shown) < _HELD_OUT_EVERY or epochs < 1:
        raise InputError(f"fitting needs at least {_HELD_OUT_EVERY} recordings and one epoch")
    held = np.arange(len(shown)) % _HELD_OUT_EVERY == 0
    model = fit(shown[~held], spikes[~held], epochs)
    emulator, truth = model.emulator(), torch.tensor(spikes[held]).float()
    with torch.no_grad():
        logits = model(torch.tensor(shown[held]), model.moves.mean(0).expand(len(truth), 3))
    blind = torch.tensor((spikes[~held].sum(0) + 0.5) / ((~held).sum() + 1)).float().logit()

    def nats(odds: Tensor) -> float:
        total = functional.binary_cross_entropy_with_logits(odds, truth, reduction="sum")
        return float(total) / len(truth)

    return emulator, {
        "fitted_recordings": int((~held).sum()),
        "held_out_recordings": int(held.sum()),
        "nats_per_recording": nats(logits),
        "nats_per_recording_without_the_image": nats(blind.expand_as(truth)),
        "real_spikes_per_step": float(spikes[held].sum(2).mean()),
        "emulated_spikes_per_step": float(emulator.spikes(shown[held]).sum(2).mean()),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recordings", type=Path, help="a folder or zip of N-MNIST Train recordings")
    parser.add_argument("-o", "--output", required=True, type=Path)
    parser.add_argument("--images", default="mnist", help="where MNIST's training split is")
    parser.add_argument("--epochs", type=int, default=30)
    args = parser.parse_args()
    try:
        with protecting_inputs():
            recordings = read_recordings(args.recordings, "train")
            images = load_dataset(args.images, "train")
            check_not_input(args.output)
        emulator, scores = fit_and_score(recordings, images, args.epochs)
        metadata = {"fit": json.dumps(scores)}
        write_atomically(args.output, safetensors.numpy.save(asdict(emulator), metadata))
    except (SpikeloomError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(json.dumps(scores, indent=2))
    return 0


if __name__ == "__main__":
    sys.exit(main())
