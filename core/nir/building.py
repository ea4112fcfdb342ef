"""From a chain of NIR nodes to layers: all that lies before a neuron becomes its weights."""

from dataclasses import replace

import numpy as np

from .. import limits
from ..errors import InputError
from ..real import RealLayer, Reals
from .graph import NEURONS, SPIKING, SYNAPSES, Node, trailing_sizes
from .profiles import Profile


class LayerBuilder:
    """Walks the chain. `notes` gathers what it had to assume."""

    def __init__(self, profile: Profile, *, transposed: bool) -> None:
        self.notes: list[str] = []
        self._profile, self._transposed = profile, transposed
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
                v.shape for n in nodes if n.kind in NEURONS for v in [n.numbers("r", finite=False)]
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
            fix = "Leave --transposed out."
        elif outputs in sizes:
            fix = "NIR's weights are [out, in] and these look transposed; if so, add --transposed."
        return InputError(f"node {node} takes {inputs} values, but {before}. {fix}")

    def _synapses(self, node: Node, size: int) -> int:
        matrix = self._matrix(node)
        if len(matrix) != size:
            raise self._mismatch(node, [size], f"{size} reach it")
        if matrix.shape == (size, size) and size > 1 and not self._transposed:
            self.notes.append(f"The weights of {node} are square; they are taken as [out, in].")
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
        profile = self._profile
        beta, gain = profile.dynamics(node, size)
        self._scale(gain)
        weights, bias = self._take(size)
        rest = node.per_neuron("v_leak", size) if "L" in node.kind else np.zeros(())
        threshold, restart, reset = None, np.zeros(()), "zero"
        if node.kind in SPIKING:
            threshold, reset = node.per_neuron("v_threshold", size), profile.reset
            stated = node.per_neuron("v_reset", size) if "v_reset" in node.fields else restart
            if reset == "value":
                restart = stated
            elif stated.any():
                self.notes.append(f"The v_reset of {node} is not 0, and this reset ignores it.")
        if threshold is not None and profile.starts_at_rest and "subtract" not in reset:
            threshold, restart = threshold - rest, restart - rest  # v counts from v_leak.
        elif rest.any():
            bias = bias + (1 - beta) * rest
            self.notes.append(f"The potentials of {node} start at 0, not at its v_leak.")
        if "subtract" not in reset:
            reset = "value" if restart.any() else "zero"
        self._layers.append(
            RealLayer(
                weights=weights,
                bias=np.asarray(bias),
                threshold=None if threshold is None else np.asarray(threshold),
                beta=np.asarray(beta),
                reset=reset,
                reset_value=np.asarray(restart),
                inclusive=profile.inclusive and threshold is not None,
                bursts=profile.bursts and threshold is not None,
            )
        )
