"""From a chain of NIR nodes to layers: all that lies before a neuron becomes its weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import limits
from ..errors import InputError
from ..leak import Reset
from ..real import RealLayer, Reals
from .graph import LEAKING, NEURONS, SPIKING, SYNAPSES, Node, trailing_sizes
from .profiles import Profile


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

    def build(self, nodes: list[Node]) -> list[RealLayer]:
        size = self._input_size(nodes)
        integrator = None
        for node in nodes:
            if node.kind == "Scale":
                self._scale(node.per_neuron("scale", size))
            elif integrator and node.kind in (*SYNAPSES, *NEURONS):
                raise InputError(
                    f"node {integrator} does not fire, and only spikes can reach {node} after it. "
                    "Make it the last node, or an IF or LIF."
                )
            elif node.kind in SYNAPSES:
                size = self._synapses(node, size)
            elif node.kind in NEURONS:
                self._neurons(node, size)
                integrator = None if node.kind in SPIKING else node
        if integrator:
            last, factor = self._layers.pop(), self._factor
            self._layers.append(
                replace(last, weights=last.weights * factor, bias=last.bias * factor)
            )
        elif self._weights is not None or np.any(self._factor != 1):
            self.notes.append("The graph ends without neurons; its output is taken as potentials.")
            weights, bias = self._take(size)
            self._layers.append(
                RealLayer(weights=weights, bias=bias, threshold=None, beta=np.zeros(()))
            )
        if not self._layers:
            raise InputError("the graph has no weights or neurons. Export the whole network.")
        return self._layers

    def _input_size(self, nodes: list[Node]) -> int:
        """One sample's size: what the first matrix takes, if the declared shape allows that."""
        declared = None
        if nodes[0].kind == "Input":
            declared = tuple(int(n) for n in nodes[0].numbers("shape").ravel())
        sizes = trailing_sizes(declared or ())
        first = next((node for node in nodes if node.kind in SYNAPSES), None)
        if first is None:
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
        self._bias = np.broadcast_to(self._bias, size) @ matrix
        if self._weights is None:
            self._weights = matrix * self._factor.reshape(-1, 1)
        else:
            self._check_size(len(self._weights) * outputs)
            self._weights = (self._weights * self._factor) @ matrix
        self._factor = np.ones(())
        if node.kind == "Affine":
            self._bias = self._bias + node.per_neuron("bias", outputs)
        return outputs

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

    def _neurons(self, node: Node, size: int) -> None:
        profile = self._profiles[len(self._layers)]
        beta, gain = profile.dynamics(node, size)
        alpha, current_gain = profile.current(node, size)
        self._scale(gain := gain * current_gain)
        weights, bias = self._take(size)
        loop = None
        if node.loop:
            loop, loop_bias = self._loop(node, size, gain)
            bias = bias + loop_bias
        layer = RealLayer(
            weights=weights,
            bias=np.asarray(bias),
            threshold=None,
            beta=np.asarray(beta),
            floor=profile.floor,
            alpha=None if alpha is None else np.asarray(alpha),
            recurrent=loop,
        )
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
