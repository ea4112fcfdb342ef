"""From a chain of NIR nodes to layers: all that lies before a neuron becomes its weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..geometry import Pooling
from ..leak import Reset
from ..real import RealLayer, Reals
from . import stencils
from .graph import (
    CONVOLUTIONS,
    LEAKING,
    MAX_POOL,
    NEURONS,
    POOLS,
    SPIKING,
    SYNAPSES,
    Node,
    trailing_sizes,
)
from .profiles import Profile
from .stencils import MapShape, Stencil, by_channel

_OF_A_NEURON = (
    "r",
    "tau",
    "tau_mem",
    "tau_syn",
    "w_in",
    "v_leak",
    "v_reset",
    "v_threshold",
    "threshold",
)


class LayerBuilder:
    """Walks the chain, with a profile for each node of neurons. `notes` says what it assumed."""

    def __init__(self, profiles: Sequence[Profile], *, transposed: bool) -> None:
        self.notes: list[str] = []
        self.input_shape: tuple[int, ...] | None = None  # A sample's, if it has several axes.
        self._profiles, self._transposed = profiles, transposed
        self._layers: list[RealLayer] = []
        # The map from the last spikes to here. Until a matrix comes, it is a factor for each.
        self._weights: Reals | None = None
        self._factor, self._bias = np.ones(()), np.zeros(())
        # While that map is a convolution it is kept as one, and the three above change nothing.
        self._stencil: Stencil | None = None
        self._shape: MapShape | None = None  # Of the values here, if they are a feature map.

    def build(self, nodes: list[Node]) -> list[RealLayer]:
        size = self._input_size(nodes)
        integrator = None
        for node in nodes:
            if node.kind == "Scale":
                self._scale_by(node, size)
            elif integrator and node.kind in POOLS:
                size = self._pool_potentials(node, integrator)
            elif integrator and node.kind in (*SYNAPSES, *CONVOLUTIONS, *NEURONS):
                raise InputError(
                    f"node {integrator} does not fire, and only spikes can reach {node} after it. "
                    "Make it the last node, or an IF or LIF."
                )
            elif node.kind in CONVOLUTIONS:
                size = self._slide(node, stencils.convolution(node, self._shape_at(node, size)))
            elif node.kind in (*POOLS, MAX_POOL):
                size = self._pool(node, size)
            elif node.kind in SYNAPSES:
                self._write_out()
                size, self._shape = self._synapses(node, size), None
            elif node.kind in NEURONS:
                self._neurons(node, size)
                integrator = None if node.kind in SPIKING else node
        if integrator:
            last = self._layers.pop()
            factor = self._factor_by_channel(integrator) if last.geometry else self._factor
            self._layers.append(
                replace(last, weights=last.weights * factor, bias=last.bias * factor)
            )
        elif self._stencil or self._weights is not None or self._ends_scaled():
            self.notes.append("The graph ends without neurons; its output is taken as potentials.")
            self._layers.append(self._take_layer(size))
        if not self._layers:
            raise InputError("the graph has no weights or neurons. Export the whole network.")
        return self._layers

    def _ends_scaled(self) -> bool:
        """An average of the last spikes has the same winner as their count, and needs no layer."""
        geometry = self._layers[-1].geometry if self._layers else None
        averaged = geometry and self._factor.ndim == 0 and self._factor > 0
        return bool(np.any(self._factor != 1) and not averaged)

    def _shape_at(self, node: Node, size: int) -> MapShape:
        """That of the `size` values which reach a convolution or a pooling."""
        if node.kind not in CONVOLUTIONS:
            if self._shape is None:
                raise InputError(
                    f"node {node} pools {size} values that have no height and width. Give the "
                    "input a shape of channels, height and width, or put a convolution before it."
                )
            return self._shape
        channels = stencils.filters_of(node).shape[1]
        side = math.isqrt(size // channels)
        flat = (channels, 1, size // channels) if node.kind == "Conv1d" else (channels, side, side)
        stated = stencils.stated_shape(node)
        # A node that states no shape takes that which reaches it, or else a row or a square.
        for shape in (stated, self._shape) if stated else (self._shape, flat):
            if shape and shape[0] == channels and math.prod(shape) == size:
                return shape
        taken = f"the shape {list(stated)}" if stated else f"{channels} channels"
        reaching = (
            f"the shape {list(self._shape)} reaches" if self._shape else f"{size} values reach"
        )
        raise InputError(
            f"node {node} takes {taken}, but {reaching} it. Check that the nodes belong together."
        )

    def _slide(self, node: Node, stencil: Stencil) -> int:
        """Join `stencil` to the map so far. Returns the size of its output."""
        geometry, joined = stencil.geometry, None
        if self._stencil:
            joined = self._stencil.then(stencil)
        elif self._weights is None:
            factor = by_channel(self._factor, geometry.input_shape)
            joined = None if factor is None else stencil.scaled(before=factor)
        if joined:
            self._stencil, self._factor, self._bias = joined, np.ones(()), np.zeros(())
        else:
            self._write_out()
            self._multiply(*stencil.matrix())
            self._note_dense(node, "it cannot be joined to the nodes before it")
        self._shape = geometry.output_shape
        return geometry.outputs

    def _write_out(self) -> None:
        """Go on with a matrix in place of a convolution."""
        if stencil := self._stencil:
            self._stencil = None
            self._multiply(*stencil.matrix())

    def _note_dense(self, node: Node, reason: str) -> None:
        self.notes.append(
            f"Warning: the layer of {node} is stored as a dense one, with far more weights than a "
            f"convolution, since {reason}."
        )

    def _pool(self, node: Node, size: int) -> int:
        """Whole windows of a convolution's spikes are its pooling. Any other joins the weights."""
        summing, share = stencils.pooling(node, shape := self._shape_at(node, size))
        window, before = summing.geometry, self._layers[-1].geometry if self._layers else None
        pooling = Pooling.MAX if node.kind == MAX_POOL else Pooling.SUM
        factor = by_channel(self._factor, shape)
        tiles = window.kernel == window.stride and not any(window.padding)
        follows = not self._stencil and self._weights is None and factor is not None
        if before and tiles and follows and (not before.pools or before.pooling is pooling):
            pool = before.pool[0] * window.kernel[0], before.pool[1] * window.kernel[1]
            geometry = replace(before, pool=pool, pooling=pooling)
            self._layers[-1], self._shape = (
                replace(self._layers[-1], geometry=geometry),
                window.output_shape,
            )
            self._factor = _at_every_pixel(factor, window.output_shape) * share
            self._bias = np.zeros(())
            return window.outputs
        if pooling is Pooling.MAX:
            raise InputError(
                f"node {node} must take whole windows of a convolution's spikes, with no overlap "
                "or padding. Give it a stride that equals its size."
            )
        return self._slide(node, summing.scaled(after=share))

    def _pool_potentials(self, node: Node, integrator: Node) -> int:
        """An integrator is linear, so the pooling after it can go into its weights."""
        last = self._layers[-1]
        if geometry := last.geometry:
            summing, share = stencils.pooling(node, geometry.output_shape)
            weights = last.weights.T.reshape(geometry.filters, -1, *geometry.kernel)
            own = Stencil(geometry, weights, np.broadcast_to(last.bias, geometry.filters))
            own = own.scaled(after=self._factor_by_channel(integrator) * share)
            if joined := own.then(summing):
                self._stencil, self._factor, self._bias = joined, np.ones(()), np.zeros(())
                self._shape, new = joined.geometry.output_shape, self._take_layer(0)
                self._layers[-1] = replace(new, beta=last.beta, alpha=last.alpha)
                return joined.geometry.outputs
        raise InputError(
            f"node {node} pools the potentials of {integrator}, which takes a convolution and no "
            "padding. Pool before the integrator instead."
        )

    def _factor_by_channel(self, integrator: Node) -> Reals:
        if not self._shape or (factor := by_channel(self._factor, self._shape)) is None:
            raise InputError(
                f"the scale after node {integrator} differs within a channel. Put it before that "
                "node instead."
            )
        return factor

    def _scale_by(self, node: Node, size: int) -> None:
        factor = by_channel(node.numbers("scale"), self._shape) if self._shape else None
        if factor is None or not self._shape:
            self._write_out()
            self._scale(node.per_neuron("scale", size))
        elif self._stencil:
            self._stencil = self._stencil.scaled(after=factor)
        else:
            self._scale(_at_every_pixel(factor, self._shape))

    def _input_size(self, nodes: list[Node]) -> int:
        """One sample's size: what the first matrix takes, if the declared shape allows that."""
        declared = None
        if nodes[0].kind == "Input":
            declared = tuple(int(n) for n in nodes[0].numbers("shape").ravel())
        sizes = trailing_sizes(declared or ())
        first = next((n for n in nodes if n.kind in (*SYNAPSES, *CONVOLUTIONS, *POOLS)), None)
        if first and first.kind not in SYNAPSES:
            self._shape = _image_shape(first, declared, nodes)
            size = math.prod(self._shape)
        elif first is None:
            shapes = (
                n.numbers("threshold" if n.kind == "Threshold" else "r", finite=False).shape
                for n in nodes
                if n.kind in NEURONS
            )
            size = max((trailing_sizes(s)[0] for s in shapes), default=1)
            size = size if size > 1 else sizes[0]
        else:
            size = len(self._matrix(first))
            if declared and size not in sizes:
                raise self._mismatch(first, sizes, f"the input has shape {list(declared)}")
        if declared and size != sizes[0]:
            self.notes.append(
                f"Input: of the shape {list(declared)}, the leading axes are taken as the batch; "
                f"a sample has {size} values."
            )
        if declared and size in sizes:
            axes = declared[len(sizes) - 1 - sizes[::-1].index(size) :]
            self.input_shape = axes if len(axes) > 1 and min(axes) > 0 else None
        if self._shape and self._shape[1] > 1:
            self.input_shape = self._shape
        return limits.whole_number("the number of inputs", size, 1, limits.MAX_LAYER_SIZE)

    def _matrix(self, node: Node) -> Reals:
        """[in, out]."""
        weight = node.numbers("weight")
        if weight.ndim < 2 or weight.size != weight.shape[-2] * weight.shape[-1]:
            raise InputError(
                f"node {node}: its weight has shape {list(weight.shape)}. Give one matrix."
            )
        weight = weight.reshape(weight.shape[-2:])
        return weight if self._transposed else weight.T

    def _mismatch(self, node: Node, sizes: list[int], before: str) -> InputError:
        inputs, outputs = self._matrix(node).shape
        fix = "Check that the nodes belong together."
        if outputs in sizes and self._transposed:
            fix = "Its weights look like NIR's own, [out, in]; if so, give --no-transposed."
        elif outputs in sizes:
            fix = "NIR's weights are [out, in] and these look transposed; if so, add --transposed."
        return InputError(f"node {node} takes {inputs} values, but {before}. {fix}")

    def _synapses(self, node: Node, size: int) -> int:
        matrix = self._matrix(node)
        if len(matrix) != size:
            raise self._mismatch(node, [size], f"{size} reach it")
        if matrix.shape == (size, size) and size > 1:
            order = "[in, out]" if self._transposed else "[out, in]"
            self.notes.append(f"The weights of {node} are square; they are taken as {order}.")
        outputs = limits.whole_number(
            f"the size of {node}", matrix.shape[1], 1, limits.MAX_LAYER_SIZE
        )
        bias = node.per_neuron("bias", outputs) if node.kind == "Affine" else np.zeros(())
        self._multiply(matrix, bias)
        return outputs

    def _multiply(self, matrix: Reals, bias: Reals) -> None:
        self._bias = np.broadcast_to(self._bias, len(matrix)) @ matrix + bias
        if self._weights is None:
            self._weights = matrix * self._factor.reshape(-1, 1)
        else:
            self._check_size(len(self._weights) * matrix.shape[1])
            self._weights = (self._weights * self._factor) @ matrix
        self._factor = np.ones(())

    def _scale(self, factor: Reals) -> None:
        self._factor, self._bias = self._factor * factor, self._bias * factor

    def _check_size(self, weights: int) -> None:
        limits.whole_number("the number of weights", weights, 1, limits.MAX_WEIGHTS)

    def _take(self, size: int) -> tuple[Reals, Reals]:
        """The weights and bias so far. The next layer starts afresh."""
        if self._weights is None:
            self._check_size(size * size)
            self._weights = np.eye(size)
        taken = self._weights * self._factor, self._bias
        if not all(np.isfinite(values).all() for values in taken):
            raise InputError(
                "its weights overflow when they are multiplied out. Check their sizes."
            )
        self._weights, self._factor, self._bias = None, np.ones(()), np.zeros(())
        return taken

    def _take_layer(self, size: int, gain: Reals | None = None) -> RealLayer:
        """The map so far, times `gain`, as a layer of neurons that neither fire nor remember."""
        geometry = None
        if stencil := self._stencil:
            geometry, self._stencil = stencil.geometry, None
            self._weights, self._bias = (
                stencil.weights.reshape(geometry.filters, -1).T,
                stencil.bias,
            )
        if gain is not None:
            self._scale(gain)
        weights, bias = self._take(size)
        return RealLayer(
            weights=weights,
            bias=np.asarray(bias),
            threshold=None,
            beta=np.zeros(()),
            geometry=geometry,
        )

    def _shared_by_filters(self, node: Node) -> Node | None:
        """`node` with a neuron for each filter, if a convolution can have its neurons."""
        if not self._shape or self._weights is not None:
            return None
        if not self._stencil:  # Neurons with no weights before them.
            if node.loop or not (self._layers and self._layers[-1].geometry):
                return None
            self._slide(node, Stencil.summing(self._shape, (1, 1), (1, 1)))
        fields = dict(node.fields)
        for name in (name for name in _OF_A_NEURON if isinstance(fields.get(name), np.ndarray)):
            own = replace(node, has_current=False).numbers(name, finite=False)
            fields[name] = by_channel(own, self._shape)
        if self._stencil and (node.loop or any(fields.get(n, 0) is None for n in _OF_A_NEURON)):
            self._write_out()
            self._note_dense(node, "it has a loop" if node.loop else "a filter's neurons differ")
        return replace(node, fields=fields) if self._stencil else None

    def _neurons(self, node: Node, size: int) -> None:
        profile = self._profiles[len(self._layers)]
        if (shared := self._shared_by_filters(node)) and self._shape:
            node, size = shared, self._shape[0]
        beta, gain = profile.dynamics(node, size)
        alpha, current_gain = profile.current(node, size)
        layer = replace(
            self._take_layer(size, gain := gain * current_gain),
            beta=np.asarray(beta),
            floor=profile.floor,
            alpha=None if alpha is None else np.asarray(alpha),
        )
        if node.loop:
            loop, loop_bias = self._loop(node, size, gain)
            layer = replace(layer, recurrent=loop, bias=np.asarray(layer.bias + loop_bias))
        layer = self._pushed(layer, node, np.asarray(profile.bias))
        if node.kind == "Threshold":
            layer = replace(layer, threshold=node.per_neuron("threshold", size, finite=False))
        elif node.kind in SPIKING:
            layer = self._firing(layer, node, profile)
        layer = self._resting(layer, node, profile)
        if layer.reset == Reset.VALUE and not layer.reset_value.any():
            layer = replace(layer, reset=Reset.ZERO)
        self._layers.append(layer)

    def _loop(self, node: Node, size: int, gain: Reals) -> tuple[Reals, Reals]:
        """The weights and bias by which a node's own spikes reach it."""
        reached = size
        for part in node.loop:
            if part.kind == "Scale":
                self._scale(part.per_neuron("scale", reached))
            elif part.kind in SYNAPSES:
                reached = self._synapses(part, reached)
        if reached != size:
            raise InputError(
                f"the loop of node {node} gives {reached} values to its {size} neurons. "
                "Check that the nodes belong together."
            )
        self._scale(gain)
        return self._take(size)

    def _pushed(self, layer: RealLayer, node: Node, push: Reals) -> RealLayer:
        """`layer` with `push` added to its potential in every step."""
        if layer.alpha is not None and push.any():
            self.notes.append(
                f"Not matched: what {node} adds straight to its potential has to pass its current "
                "here, and so builds up over the first steps."
            )
            push = push * (1 - layer.alpha)
        return replace(layer, bias=np.asarray(layer.bias + push))

    def _firing(self, layer: RealLayer, node: Node, profile: Profile) -> RealLayer:
        size, reset = layer.weights.shape[1], profile.reset if node.resets else Reset.NONE
        restart = node.per_neuron("v_reset", size) if "v_reset" in node.fields else np.zeros(())
        if reset != Reset.VALUE:
            if restart.any():
                self.notes.append(f"The v_reset of {node} is not 0, and this reset ignores it.")
            restart = np.zeros(())
        elif profile.reset_value is not None:
            restart = np.asarray(profile.reset_value)
        stated = node.per_neuron("v_threshold", size, finite=False)
        return replace(
            layer,
            threshold=stated if profile.threshold is None else np.asarray(profile.threshold),
            reset=reset,
            reset_value=restart,
            inclusive=profile.inclusive,
            delayed=profile.delayed,
            bursts=profile.bursts,
        )

    def _resting(self, layer: RealLayer, node: Node, profile: Profile) -> RealLayer:
        """Our v starts at 0 and decays toward it. Where the tool's does not, count v from there."""
        size, start = layer.weights.shape[1], np.zeros(())
        rest = node.per_neuron("v_leak", size) if node.kind in LEAKING else np.zeros(())
        if layer.threshold is not None and not Reset(layer.reset).subtracts:
            if profile.starts_at is not None and profile.starts_at in node.fields:
                start = node.per_neuron(profile.starts_at, size)
            layer = replace(layer, threshold=np.asarray(layer.threshold - start))
            if layer.reset != Reset.NONE:
                restart = np.asarray(layer.reset_value - start)
                layer = replace(layer, reset=Reset.VALUE, reset_value=restart)
        if node.kind in LEAKING and np.any(rest != start):
            self.notes.append(f"The potentials of {node} start at 0, not at its v_leak.")
            layer = self._pushed(layer, node, np.asarray((1 - layer.beta) * (rest - start)))
        return layer


def _at_every_pixel(factor: Any, shape: MapShape) -> Reals:
    return factor.repeat(shape[1] * shape[2]) if factor.ndim else factor


def _image_shape(first: Node, declared: tuple[int, ...] | None, nodes: list[Node]) -> MapShape:
    """Of the input of a graph whose `first` linear node is a convolution or a pooling."""
    if first.kind in CONVOLUTIONS and (stated := stencils.stated_shape(first)):
        return stated
    filters = [stencils.filters_of(node) for node in nodes if node.kind in CONVOLUTIONS]
    channels, axes = filters[0].shape[1] if filters else None, (1, 1, *(declared or ()))
    shape = (axes[-2], 1, axes[-1]) if first.kind == "Conv1d" else (axes[-3], axes[-2], axes[-1])
    if declared and channels and (shape[0] != channels or len(declared) == 1):
        area = axes[-1] // channels  # It is flat, and so is taken to be a row or a square.
        side = math.isqrt(max(area, 0))
        shape = (channels, 1, area) if first.kind == "Conv1d" else (channels, side, side)
    if not declared or min(shape) < 1 or math.prod(shape) not in trailing_sizes(declared):
        raise InputError(
            f"the size of the image that node {first} takes cannot be told from the input's shape, "
            f"{list(declared or ())}. Export it with an input of channels, height and width."
        )
    return shape
