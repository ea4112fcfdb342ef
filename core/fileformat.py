"""The network file: safetensors with one JSON entry in its metadata (see docs/format.md)."""

import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from . import limits
from .errors import InputError, naming
from .files import mark_input, write_atomically
from .layers import LEAKY, ConvLayer, Layer
from .leak import Leak
from .network import Network, Readout

FORMAT_VERSION = 3

_KEY = "spikeloom"
_TENSORS = ("weights", "bias", "threshold")
SETTINGS = ("weight_bits", "max_steps", "membrane_bits", "encoding", "steps", "dataset", "scales")
_PLAIN_FIELDS = (*SETTINGS, "provenance")
_LAYER_FIELDS = {"dense": ("neuron",), "conv": ("neuron", "input_size", "pool")}
_LEAK_FIELDS = ("decay_bits", "fraction_bits", "reset", "inclusive")
_LEAK_TENSORS = ("decay", "reset_value")
_INTEGER_TYPES = ("I8", "I16", "I32", "I64")
_MAX_HEADER_BYTES = 4 * limits.MAX_METADATA_BYTES  # JSON inside JSON doubles every quote.
_REMEDY = "Copy or export the network again."


def save(network: Network, path: str | os.PathLike[str]) -> None:
    with naming(path):
        content = serialise(network)
    write_atomically(path, content)


def serialise(network: Network) -> bytes:
    tensors = {}
    layers = []
    for index, layer in enumerate(network.layers):
        kind = "dense" if isinstance(layer, Layer) else "conv"
        layers.append({"kind": kind} | {name: getattr(layer, name) for name in _LAYER_FIELDS[kind]})
        types = (np.int8 if network.weight_bits <= 8 else np.int16, np.int64, np.int64)
        for name, dtype in zip(_TENSORS, types, strict=True):
            tensors[f"layers.{index}.{name}"] = np.array(getattr(layer, name), dtype, order="C")
        if layer.leak:
            layers[-1] |= {name: getattr(layer.leak, name) for name in _LEAK_FIELDS}
            if layer.leak.delayed:
                layers[-1]["delayed"] = True
            for name in _LEAK_TENSORS:
                tensors[f"layers.{index}.{name}"] = np.array(getattr(layer.leak, name))
    description = {name: getattr(network, name) for name in _PLAIN_FIELDS}
    description |= {
        "format_version": _version_needed(network),
        "layers": layers,
        "readout": asdict(network.readout),
    }
    text = json.dumps(description, sort_keys=True)
    if len(text) > limits.MAX_METADATA_BYTES:
        raise InputError(
            f"the metadata is over {limits.MAX_METADATA_BYTES:,} bytes. Shorten the provenance."
        )
    return safetensors.numpy.save(tensors, metadata={_KEY: text})


def _version_needed(network: Network) -> int:
    """The oldest format that holds `network`, so that older releases open all that they can run."""
    leaks = [layer.leak for layer in network.layers if layer.leak]
    if any(leak.delayed or leak.reset == "none" for leak in leaks):
        return 3
    return 2 if leaks or network.readout.kind in ("final", "peak") else 1


def read(path: Path) -> Network:
    """Read a network file, checking its sizes before any tensor is loaded."""
    try:
        with naming(path):
            _check_container(path)
            with safetensors.safe_open(path, framework="numpy") as file:
                description = _description(file.metadata())
                _check_tensors(file, description["layers"])
                return _network(description, file)
    except safetensors.SafetensorError as error:
        raise InputError(f"{path}: the file is truncated or damaged ({error}). {_REMEDY}") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot read it ({error.strerror or error}). Check its permissions."
        ) from None


def _check_container(path: Path) -> None:
    with mark_input(path).open("rb") as file:
        start = file.read(9)
    if len(start) < 9:
        raise InputError(f"the file is empty or truncated ({len(start)} bytes). {_REMEDY}")
    if start[8:] != b"{" or int.from_bytes(start[:8], "little") > _MAX_HEADER_BYTES:
        raise InputError(
            "this is not a Spikeloom network (no safetensors header of a usable size). "
            "Give a file written by `spikeloom train` or Network.save."
        )


def _description(metadata: dict[str, str] | None) -> dict[str, Any]:
    if not metadata or _KEY not in metadata:
        raise InputError(
            "this safetensors file is not a Spikeloom network (it may be a training checkpoint or "
            "another tool's weights). Give a file written by `spikeloom train` or Network.save."
        )
    try:
        description = json.loads(metadata[_KEY])
    except (ValueError, RecursionError):
        raise InputError(f"its metadata is not valid JSON. {_REMEDY}") from None
    version = description.get("format_version") if isinstance(description, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"its metadata has no valid format version. {_REMEDY}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, newer than the {FORMAT_VERSION} that this "
            "Spikeloom reads. Upgrade Spikeloom."
        )
    _check_keys(
        "its metadata", description, ("format_version", "layers", "readout", *_PLAIN_FIELDS)
    )
    _check_keys("its readout", description["readout"], ("kind", "heads"))
    layers = description["layers"]
    if not isinstance(layers, list) or not 1 <= len(layers) <= limits.MAX_LAYERS:
        raise InputError(f"its metadata must list 1 to {limits.MAX_LAYERS} layers. {_REMEDY}")
    return description


def _check_keys(what: str, found: object, expected: tuple[str, ...]) -> None:
    if not isinstance(found, dict):
        raise InputError(f"{what} is not a JSON object. {_REMEDY}")
    if missing := [key for key in expected if key not in found]:
        raise InputError(f"{what} lacks {missing[0]!r}. {_REMEDY}")
    if unknown := [key for key in found if key not in expected]:
        raise InputError(f"{what} has the unknown entry {unknown[0]!r}. {_REMEDY}")


def _is_leaky(entry: object) -> bool:
    return isinstance(entry, dict) and entry.get("kind") == "dense" and entry.get("neuron") in LEAKY


def _check_tensors(file: Any, layers: list[object]) -> None:
    names = tuple(
        f"layers.{index}.{name}"
        for index, entry in enumerate(layers)
        for name in _TENSORS + _LEAK_TENSORS * _is_leaky(entry)
    )
    _check_keys("its list of tensors", dict.fromkeys(file.keys()), names)
    weights = 0
    for name in names:
        tensor = file.get_slice(name)
        shape = tensor.get_shape()
        if tensor.get_dtype() not in _INTEGER_TYPES:
            raise InputError(f"{name} holds {tensor.get_dtype()}, not signed integers. {_REMEDY}")
        is_weights = name.endswith("weights")
        if len(shape) > (4 if is_weights else 1):
            raise InputError(f"{name} has too many axes: {shape}. {_REMEDY}")
        weights += math.prod(shape) if is_weights else 0
        if max(shape, default=1) > limits.MAX_LAYER_SIZE or weights > limits.MAX_WEIGHTS:
            raise InputError(
                f"{name}, of shape {shape}, is beyond the limits of {limits.MAX_LAYER_SIZE:,} "
                f"neurons a layer and {limits.MAX_WEIGHTS:,} weights. Use a smaller network."
            )


def _network(description: dict[str, Any], file: Any) -> Network:
    try:
        return Network(
            [_layer(index, entry, file) for index, entry in enumerate(description["layers"])],
            readout=Readout(**description["readout"]),
            **{name: description[name] for name in _PLAIN_FIELDS},
        )
    except (InputError, OverflowError) as error:
        cause = str(error).removesuffix(f". {_REMEDY}")
        raise InputError(f"the network is inconsistent: {cause}. {_REMEDY}") from None


def _layer(index: int, entry: object, file: Any) -> Layer | ConvLayer:
    options = dict(entry) if isinstance(entry, dict) else {}
    kind = limits.one_of(f"layer {index}'s kind", options.pop("kind", None), tuple(_LAYER_FIELDS))
    leaky = _is_leaky(entry)
    delayed = options.pop("delayed", False) if leaky else False
    _check_keys(f"layer {index}", options, _LAYER_FIELDS[kind] + _LEAK_FIELDS * leaky)
    for name in _TENSORS + _LEAK_TENSORS * leaky:
        options[name] = file.get_tensor(f"layers.{index}.{name}")
    with naming(f"layer {index}"):
        if leaky:
            fields = {name: options.pop(name) for name in _LEAK_FIELDS + _LEAK_TENSORS}
            options["leak"] = Leak(**fields, delayed=delayed)
        return Layer(**options) if kind == "dense" else ConvLayer(**options)
