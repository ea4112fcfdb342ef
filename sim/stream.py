"""`Stream`: a network that is given one step at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import InputError, Score
from ..core.model.lookup import NetworkSource, as_network
from . import golden
from .job import checked_inputs


class Stream:
    """Steps a network and keeps its state, so that its output can decide its next input.

    It computes as the golden model does, so its results equal those of `simulate` on the same
    steps. The steps since it was made, or since `reset`, are one sample.

    Args:
        network: A `Network`, its file, or the name of a shipped one.

    Attributes:
        steps: The number of steps that it has taken.
        layer_spikes: Each layer's spikes in the latest step.
        potentials: Each layer's potentials in that step, as in `Run.potentials`.
        scores: Each output's score, if the sample ended with that step.
        head_predictions: Each head's answer, from those scores.

    Example:
        A neuron's spike takes its own input away in the next step::

            import spikeloom

            layer = spikeloom.Layer([[3]], bias=0, threshold=4, neuron="ct")
            stream, fired = spikeloom.Stream(spikeloom.Network([layer])), [False]
            for _ in range(6):
                fired = stream.step([not fired[0]])
            print(stream.scores)  # [3]
    """

    def __init__(self, network: NetworkSource) -> None:
        network = as_network(network)
        self._network, self._matrices = network, list(map(golden.as_floats, network.layers))
        self._most = np.inf if network.is_endless else network.max_steps
        self.reset()

    def reset(self) -> None:
        """Put every neuron at rest, and so start a new sample."""
        self._now, self._shape = golden.at_rest(self._network), tuple[int, ...]()
        self.steps = 0
        self.layer_spikes: list[NDArray[Any]] = []
        self.potentials: list[NDArray[np.int64]] = []
        self.scores = np.zeros(self._network.outputs, np.int64)
        self.head_predictions = np.zeros(len(self._network.readout.heads), np.int64)
        self._scores = self.scores

    @property
    def predictions(self) -> NDArray[np.int64]:
        """The first head's answer."""
        return self.head_predictions[..., 0]

    @property
    def values(self) -> NDArray[np.float64]:
        """Each output's value in the user's units, for a network whose readout has a scale."""
        return self._network.readout.values(self.scores)

    def step(self, x: ArrayLike) -> NDArray[Any]:
        """Take one time step.

        Args:
            x: The step's spikes or integers, as `simulate` takes them, of the shape `[inputs]`.
                With `[samples, inputs]`, that many samples run side by side, and every result has
                their axis first.

        Returns:
            What the readout gets in this step. That is the last layer's spikes if it counts them,
            and otherwise the last layer's potentials.

        Raises:
            InputError: If `x` does not suit the network or has another shape than in the steps
                before, or the sample would get more than the network's `max_steps`.
        """
        network, x = self._network, np.asarray(x)
        if x.ndim not in (1, 2) or x.shape[-1] != network.inputs or not x.size:
            raise InputError(
                f"a step must be [{network.inputs} inputs] or [samples, {network.inputs} inputs] "
                f"for this network, not of shape {list(x.shape)}"
            )
        if self.steps and x.shape != self._shape:
            raise InputError(f"the steps so far had the shape {list(self._shape)}. Call reset().")
        if self.steps >= self._most:
            raise InputError(
                f"another step could overflow this network, whose max_steps is {self._most}. Call "
                'reset(), or use a network without end: one that leaks and has Readout("each").'
            )
        given = checked_inputs(network, np.atleast_2d(x))
        self._now = golden.advance(network, given, self._now, self._matrices)
        own = 0 if x.ndim == 1 else slice(None)
        self.layer_spikes = [layer.spikes[own].copy() for layer in self._now]
        self.potentials = [layer.u[own].copy() for layer in self._now]
        kind = network.readout.kind
        gained = (self.potentials if kind.of_potentials else self.layer_spikes)[-1]
        if not self.steps or kind in (Score.FINAL, Score.EACH):
            self._scores = gained.astype(np.int64)
        else:
            self._scores = (np.maximum if kind is Score.PEAK else np.add)(self._scores, gained)
        self.scores, self.steps, self._shape = self._scores.copy(), self.steps + 1, x.shape
        self.head_predictions = golden.winners(network.readout, self.scores)
        return gained.copy()
