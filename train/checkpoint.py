"""Training checkpoints: safetensors, so that reading one runs no code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from ..core import InputError, write_atomically

_KEY = "spikeloom-checkpoint-1"


def _checksum(tensors: Mapping[str, Tensor], notes: str) -> str:
    digest = hashlib.sha256(notes.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name}{tensor.shape}{tensor.dtype}".encode())
        digest.update(tensor.numpy().data)
    return digest.hexdigest()


def save(path: Path, tensors: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    text = json.dumps(notes)
    metadata = {_KEY: text, "sha256": _checksum(plain, text)}
    write_atomically(path, safetensors.torch.save(plain, metadata))


def load(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            if _KEY in metadata:
                tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
                if _checksum(tensors, metadata[_KEY]) == metadata.get("sha256"):
                    return tensors, json.loads(metadata[_KEY])
        cause = "its checksum is wrong" if _KEY in metadata else "it holds something else"
    except (safetensors.SafetensorError, OSError, TypeError) as error:
        cause = str(error)
    raise InputError(
        f"{path}: this is not a usable training checkpoint ({cause}). Remove it to start afresh."
    )
