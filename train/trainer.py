"""The training loop: from a recipe and data to an integer network."""

import copy
import hashlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..core import InputError, Network
from ..core.errors import naming
from ..core.model.reading import BALANCED, ORIGIN, SCORED, SKETCH
from ..data import Reading, as_dataset, load_dataset, overlap
from ..data.loading import NAMES, load_validation
from ..exchange.real import layer_widths
from . import checkpoint, tuning
from .build import build_model
from .convert import balance
from .device import find_device, on_device, repeatable, within_memory
from .feed import Feed, grey_levels
from .layers import Grid
from .model import SpikingNetwork
from .objective import Objective, give_values
from .quantise import best_grid, export, off_grid, on_binary_grid, quantise
from .recipe import Recipe, Schedule, parse_recipe
from .rounding import Rounding, judge
from .split import Mixing
from .suiting import as_checkpointed
from .validation import Validation, is_diverging, silences, validate

log = logging.getLogger(__name__)

_BALANCING_SAMPLES = 10_000


@dataclass(frozen=True)
class Epoch:
    """The figures of one pass over the training data.

    Attributes:
        number: The epoch's number, counted from 1.
        loss: The mean training loss of its batches.
        seconds: The time that it took by the clock, including its validation.
        cpu_seconds: The processor time that it took, summed over all threads.
        validation: The results on the held-out data, or `None` if the recipe's
            `schedule.validate_every` skipped this epoch, or it holds nothing out.
    """

    number: int
    loss: float
    seconds: float
    cpu_seconds: float
    validation: Validation | None

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> "Epoch":
        return cls(
            **record | {"validation": record["validation"] and Validation(**record["validation"])}
        )


def learning_rate(schedule: Schedule, done: float) -> float:
    """The rate when the share `done` of all batches has been trained on."""
    first, last = schedule.learning_rate, schedule.final_learning_rate
    if schedule.decay == "cosine":
        rate = last + (first - last) * (1 + math.cos(math.pi * done)) / 2
    else:
        rate = first * (last / first) ** done
    return rate * done / schedule.warmup if done < schedule.warmup else rate


class Trainer:
    """A training run, which turns a recipe and data into an integer network.

    The constructor loads the data and builds the model. Unless there is validation data, it holds
    part of the samples out. Iterate over `run` to train, and then call `network` for the result.
    Warnings, such as that a layer never fires, go to Python's `logging`.

    Args:
        recipe: The settings of the run.
        dataset: The labelled samples, as anything that `spikeloom.data.as_dataset` takes, such as a
            pair of arrays `(samples, labels)` or a PyTorch data set. The default is the training
            split of the recipe's `data.source`.
        device: The name of the PyTorch device to train on, such as `"cpu"` or `"cuda:1"`.
        start: A network to fine-tune, whose layers and weights replace the recipe's layers. By
            default training starts from random weights.
        validation: Labelled samples that choose the epoch to keep, in any form that `dataset` may
            have. Without `dataset`, the default is the validation split of the recipe's
            `data.source`, if it has one.

    Attributes:
        recipe: The recipe in use, in which the data has settled any keys that were left open.
        model: The floating-point `SpikingNetwork` that is being trained.
        history: An `Epoch` for each epoch that has finished.

    Raises:
        InputError: PyTorch cannot use the device, the data cannot be read or does not suit the
            recipe, the model is too large, or the recipe's teacher or `start` cannot be used.

    Example:
        Learn which of two measurements is the larger, and save the network::

            import numpy as np
            from spikeloom.train.recipe import parse_recipe
            from spikeloom.train.trainer import Trainer

            samples = np.random.default_rng(0).random((120, 2))
            model = {"hidden": [16], "heads": [2], "readout": "potentials"}
            schedule = {"epochs": 10, "batch": 10, "learning_rate": 0.1}
            recipe = parse_recipe({"model": model, "schedule": schedule})
            trainer = Trainer(recipe, (samples, samples.argmax(axis=1)))
            for epoch in trainer.run():
                print(epoch.number, epoch.loss)
            trainer.network().save("net.safetensors")
    """

    def __init__(
        self,
        recipe: Recipe,
        dataset: Any = None,
        device: str = "cpu",
        *,
        start: Network | None = None,
        validation: Any = None,
    ) -> None:
        self.device, self._start = find_device(device), start
        self._given = recipe, dataset, validation
        self._reading = tuning.reading_for(recipe, start) if start else recipe.reading
        self._set_up(recipe, self._reading)

    def _set_up(self, recipe: Recipe, reading: Reading, *, own_validation: bool = True) -> None:
        _, dataset, validation = self._given
        if dataset is None:
            dataset = load_dataset(recipe.data.found_at(), "train", reading)
            if validation is None and own_validation:
                validation = load_validation(recipe.data.found_at(), dataset.reading)
        dataset, notes, start = as_dataset(dataset, reading=reading), list[str](), self._start
        if validation is not None and own_validation:
            alike = dataset.reading.changed(kind=dataset.kind)
            validation = as_dataset(validation, reading=alike, name="the validation data")
        if start:
            recipe, notes = tuning.recipe_for(recipe, start, dataset)
        self.feed = feed = Feed(recipe, dataset, validation if own_validation else None)
        recipe = feed.recipe  # With what it left open settled by the data.
        feed.notes[:0] = notes
        for note in feed.notes:
            log.warning("%s", note)
        if start and start.inputs != feed.inputs:
            raise InputError(
                f"{dataset.name}: it gives {feed.inputs} inputs, and the network to start from "
                f"takes {start.inputs}. Give data like that which it was made for."
            )
        with repeatable(recipe.seed, 0, self.device), within_memory():
            if start:
                model = tuning.trainable(start, recipe.model, recipe.export.weight_bits)
            else:
                model = build_model(recipe.model, feed.inputs, feed.input_type, feed.map_shape)
                if feed.training.has_values:
                    give_values(model, feed.training.label_rows, recipe.data.steps)
            self.model = model.to(self.device)
        with naming("export"):
            self._bits = layer_widths(recipe.export.weight_bits, len(model.layers))
        self.objective = Objective(recipe.loss, self.model, self.device, feed)
        # Networks are shared and runs move between machines, so the record holds no path.
        source = recipe.data.source if recipe.data.source in NAMES else "custom"
        unnamed = "custom" if recipe.data.source else ""
        self.recipe = replace(
            recipe,
            data=replace(recipe.data, source=source if self.feed.dataset_name else unnamed),
            loss=replace(recipe.loss, teacher=Path(recipe.loss.teacher).name),
        )
        groups: list[dict[str, Any]] = [
            {"params": [p for p in self.model.parameters() if p.ndim > 1]},
            {"params": [p for p in self.model.parameters() if p.ndim == 1], "weight_decay": 0.0},
        ]
        self.optimiser = torch.optim.AdamW(
            groups,
            weight_decay=recipe.schedule.weight_decay,
            fused=self.device.type in ("cpu", "cuda"),
        )
        self.history: list[Epoch] = []
        self._best: dict[str, Tensor] = {}
        self._warned: set[str] = set()

    @property
    def _start_sha256(self) -> str | None:
        return hashlib.sha256(self._start.to_bytes()).hexdigest() if self._start else None

    @property
    def finished(self) -> bool:
        """Whether all of the recipe's epochs have been trained."""
        return len(self.history) == self.recipe.schedule.epochs

    @property
    def best_epoch(self) -> Epoch:
        """The epoch that validates best so far, or the last if nothing is held out.

        The recipe's `schedule.choose_by` says what counts, and for values it is R². The figures of
        all heads are summed, and of two equal epochs the later one wins.

        Raises:
            InputError: No epoch has been validated yet.
        """
        recipe = self.recipe
        done = [e for e in self.history if e.validation or not recipe.data.validates]
        if not done:
            raise InputError("no epoch has been validated yet; train further first")
        if recipe.schedule.choose_by == "last" or not recipe.data.validates:
            return done[-1]
        scored = [(sum(e.validation.merits(recipe)), e.number) for e in done if e.validation]
        return self.history[max(scored)[1] - 1]

    def run(
        self, path: Path | None = None, advance: Callable[[], None] = lambda: None
    ) -> Iterator[Epoch]:
        """Train the remaining epochs, one for each turn of a loop.

        This is a generator, so nothing is trained until you iterate over it. If you leave the loop
        early, another call carries on with the next epoch.

        Args:
            path: A checkpoint file, which is replaced after each epoch and before that epoch is
                yielded. By default no checkpoint is written.
            advance: A function without arguments that is called after every batch, for example to
                move a progress bar.

        Yields:
            The figures of each epoch, as it finishes.

        Raises:
            InputError: The loss or the weights are no longer finite, memory ran out, or the
                checkpoint cannot be written.
        """
        schedule, validates = self.recipe.schedule, self.recipe.data.validates
        while not self.finished:
            number, start, cpu_start = len(self.history) + 1, time.monotonic(), time.process_time()
            due = number % schedule.validate_every == 0 or number == schedule.epochs
            with within_memory():
                with repeatable(self.recipe.seed, number, self.device):
                    loss = self._train_epoch(number, advance)
                validation = self._validate() if due and validates else None
            seconds, cpu_seconds = time.monotonic() - start, time.process_time() - cpu_start
            self.history.append(Epoch(number, loss, seconds, cpu_seconds, validation))
            if (validation or not validates) and self.best_epoch.number == number:
                self._best = {k: v.clone() for k, v in self._model_state().items()}
            self._warn()
            if path is not None:
                self.save(path)
            yield self.history[-1]

    def _train_epoch(self, number: int, advance: Callable[[], None]) -> float:
        schedule, model = self.recipe.schedule, self.model.train()
        # A network that has been rounded before is tuned with rounding from the start.
        if self._start or (number - 1) / schedule.epochs >= schedule.quantise_from:
            for layer, bits in zip(model.layers, self._bits, strict=True):
                layer.grid = layer.grid or best_grid(layer.rows(), bits)
        total, batches = torch.zeros((), device=self.device), self.feed.batches
        for index, batch in enumerate(self.feed.epoch(number)):
            done = ((number - 1) * batches + index + 0.5) / (schedule.epochs * batches)
            for group in self.optimiser.param_groups:
                group["lr"] = learning_rate(schedule, done)
            for layer in model.layers:
                layer.ramp = schedule.ramp * max(0.0, 1 - done / schedule.ramp_until)
            inputs, labels, lengths = on_device((*batch, batch.lengths), self.device)
            loss = self.objective(inputs, model(inputs), labels, lengths)
            self.optimiser.zero_grad()
            loss.backward()
            # A gradient that has overflowed on its way back in time has no direction left.
            limit = schedule.gradient_limit
            if not limit or torch.nn.utils.clip_grad_norm_(model.parameters(), limit).isfinite():
                self.optimiser.step()
            total += loss.detach()
            advance()
        if not (total.isfinite() and all(p.isfinite().all() for p in model.parameters())):
            raise InputError(
                f"the loss diverged in epoch {number}: it or the weights are no longer finite. "
                "Lower schedule.learning_rate and start afresh."
            )
        return float(total) / batches

    def _validate(self) -> Validation:
        model = self.model
        if self.recipe.model.neuron != "relu":
            model = quantise(self._on_grid(model, self._bits), self._bits)
        return validate(model, self.feed.validation_batches())

    def _on_grid(self, model: SpikingNetwork, bits: list[int]) -> SpikingNetwork:
        """`quantise` finds the grid of least error by itself, but no other."""
        if self.recipe.export.scale == "power-of-two":
            return on_binary_grid(model, bits)
        return model if bits == self._bits else off_grid(model)

    def _warn(self) -> None:
        last = self.history[-1]
        counts = self.feed.class_counts
        found = list(silences(last.validation, self.recipe, counts)) if last.validation else []
        if is_diverging([epoch.loss for epoch in self.history]):
            found.append("the loss is diverging. Lower schedule.learning_rate.")
        for warning in found:
            # Each once, but again at the end if it still holds.
            if warning not in self._warned or self.finished:
                log.warning("Warning, epoch %d: %s", last.number, warning)
            self._warned.add(warning)

    def _model_state(self) -> dict[str, Tensor]:
        units = [layer.grid.units if layer.grid else 0 for layer in self.model.layers]
        return {**self.model.state_dict(), "units": torch.tensor(units)}

    def _restore(self, model: SpikingNetwork, state: dict[str, Tensor]) -> SpikingNetwork:
        model.load_state_dict({name: value for name, value in state.items() if name != "units"})
        for layer, *grid in zip(model.layers, state["units"].tolist(), self._bits, strict=True):
            layer.grid = Grid(*grid) if grid[0] else None
        return model

    def save(self, path: Path) -> None:
        """Write a checkpoint, from which `resume` can carry on.

        It holds the current and the best weights, the optimiser's state and the history. It is not
        a network file, which `network().save(path)` writes.

        Args:
            path: The file to write. An existing one is replaced atomically.

        Raises:
            InputError: The file cannot be written.
        """
        groups = {"model": self._model_state(), "best": self._best}
        groups |= {f"adam{i}": state for i, state in self.optimiser.state_dict()["state"].items()}
        checkpoint.save(
            path,
            {f"{group}/{k}": v for group, tensors in groups.items() for k, v in tensors.items()},
            {
                "recipe": asdict(self.recipe),
                "data": self.feed.fingerprint,
                "kind": self.feed.dataset.kind,
                "own_validation": self.feed.own_validation is not None or self.feed.is_pooled,
                "start": self._start_sha256,
                "teacher": self.objective.teacher_sha256,
                "history": [asdict(epoch) for epoch in self.history],
            },
        )

    def resume(self, path: Path) -> None:
        """Restore the state of an earlier run, so that `run` carries on where that one stopped.

        Args:
            path: A checkpoint that `run` or `save` wrote.

        Raises:
            InputError: The file is missing, damaged or not a checkpoint, or its run had another
                recipe, other data, another teacher or another network to start from.
        """
        tensors, notes = checkpoint.load(path)
        began = parse_recipe(notes["recipe"])
        read_otherwise = notes["data"] != self.feed.fingerprint
        if "own_validation" not in notes and (read_otherwise or began.differences(self.recipe)):
            # It was written when data was read, and settled a recipe's open keys, in other ways.
            recipe, reading = as_checkpointed(self._given[0], self._reading, notes)
            self._set_up(recipe, reading if read_otherwise else self._reading, own_validation=False)
        changes = began.differences(self.recipe)
        # The recipe has only the teacher's name. Older checkpoints have no more than that.
        teacher = self.objective.teacher_sha256
        if notes.get("teacher", teacher) != teacher and "loss.teacher" not in changes:
            changes.append("weights in its teacher")
        if notes.get("start") != self._start_sha256:
            changes.append("weights to start from")
        for mix in (Mixing.UNEVEN, Mixing.SORTED, Mixing.NEVER):
            if notes["data"] != self.feed.fingerprint:
                # A run that split its data in another way has to finish on that split.
                feed = Feed(self.feed.recipe, self.feed.dataset, mix=mix)
                if notes["data"] == feed.fingerprint:
                    self.feed = feed
                    log.warning("The run keeps the split and the scale that it began with.")
        if changes or notes["data"] != self.feed.fingerprint:
            data = "data" + ", or an earlier release misread it" * ("own_validation" not in notes)
            raise InputError(
                f"{path}: this checkpoint's run had other {', '.join(changes) or data}. "
                "Resume with what it had, or remove the checkpoint to start afresh."
            )
        groups: dict[str, dict[str, Tensor]] = {"best": {}}
        for name, tensor in tensors.items():
            group, _, key = name.partition("/")
            groups.setdefault(group, {})[key] = tensor
        self._restore(self.model, groups.pop("model"))
        self._best = groups.pop("best")
        moments = {int(group.removeprefix("adam")): state for group, state in groups.items()}
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
        self.history = list(map(Epoch.of_record, notes["history"]))

    def _best_as_trained(self) -> SpikingNetwork:
        _ = self.best_epoch  # It refuses if there is none yet.
        return self._restore(copy.deepcopy(self.model), self._best).eval()

    def rounding(self) -> Rounding:
        """Measure on the validation data what rounding the model of `best_epoch` costs.

        For a ReLU model, that includes its conversion to spiking neurons.

        Returns:
            The figures before and after, and what to change if much is lost. If nothing is held
            out, there are none.

        Raises:
            InputError: No epoch has been validated yet, or memory ran out.
        """
        best, bits = self.best_epoch, self._bits
        if (rounded := best.validation) is None:
            return Rounding([], [], None)
        last = None
        with within_memory():
            if self.recipe.model.neuron == "relu":
                converted = quantise(self._on_grid(self.best_model(), bits), bits)
                batches = self.feed.validation_batches(converted=True)
                rounded = validate(converted, batches)
            elif best.number < len(self.history):
                last = self.model.frozen()
            return judge(self.feed, self._best_as_trained(), rounded, last, tuned=bool(self._start))

    def best_model(self) -> SpikingNetwork:
        """Copy the floating-point model as it was after `best_epoch`.

        At least one epoch must have been validated.

        Returns:
            The model, on the CPU and in evaluation mode. A ReLU model has been converted to SNN-CT
            neurons, which add up their input over the steps and fire at a threshold.
        """
        model = self._best_as_trained().cpu()
        if self.recipe.model.neuron != "relu":
            return model
        pixels = torch.from_numpy(grey_levels(self.feed.training[:_BALANCING_SAMPLES]))
        return balance(model, pixels, self.recipe.export.balance_percentile)

    def network(self, weight_bits: int | Sequence[int] | None = None) -> Network:
        """Round the model of `best_epoch` to an integer network.

        Args:
            weight_bits: The width of a signed weight, from 2 to 16 bits, as one number or one for
                each layer. The default is the recipe's `export.weight_bits`, which was validated.

        Returns:
            The network, ready to simulate, save or build. Its `provenance` records the recipe, the
            epoch, the validation accuracy and a hash of the data.

        Raises:
            InputError: No epoch has been validated yet, or `weight_bits` is out of its range.
        """
        best, recipe = self.best_epoch, self.recipe
        provenance: dict[str, Any] = {
            "recipe": asdict(recipe),
            "data_sha256": self.feed.fingerprint,
            "trained_on": "emulated saccades"
            if self.feed.emulates
            else recipe.data.source or "custom",
            "training_samples": self.feed.samples,
            SKETCH: overlap.sketch(self.feed.training),
            "epoch": best.number,
            "validation_accuracy": best.validation.accuracy if best.validation else [],
            "torch": str(torch.__version__),
            SCORED: True,
        }
        if best.validation and best.validation.rmse is not None:
            provenance["validation_r2"] = best.validation.r2
        if recipe.is_chosen_by_recall:
            provenance[BALANCED] = best.validation.balanced_accuracy if best.validation else []
        if recipe.data.origin:
            provenance[ORIGIN] = recipe.data.origin
        if start := self._start:
            provenance["started_from_sha256"] = self._start_sha256
            if ORIGIN in start.provenance:
                provenance.setdefault(ORIGIN, start.provenance[ORIGIN])
        bits = self._bits if weight_bits is None else layer_widths(weight_bits, len(self._bits))
        steps = recipe.data.steps
        usual = start.max_steps if start else Network.max_steps
        network = export(
            self._on_grid(self.best_model(), bits),
            bits,
            encoding=recipe.data.encoding,
            max_steps=usual,
            dataset=self.feed.dataset_name,
            input_shape=self.feed.input_shape or (start.input_shape if start else None),
            reading=Reading(**self.feed.training.recorded()),
            provenance=provenance,
        )
        # An endless network's registers need not grow with its samples.
        longest = usual if network.is_endless else max(usual, steps)
        return replace(network, steps=steps, max_steps=longest)
