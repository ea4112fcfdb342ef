"""A whole training run as one job, whose result is JSON, for another process or machine."""

import base64
import logging
import threading
from dataclasses import asdict
from typing import Any

import torch

from ..core import Network
from ..data import Dataset
from .recipe import Recipe
from .trainer import Trainer, log

# PyTorch has one random generator for each process, and a cluster's worker has several threads.
_ONE_AT_A_TIME = threading.Lock()


def _silent(_: logging.LogRecord) -> bool:
    return False


def train(
    recipe: Recipe,
    dataset: Dataset,
    validation: Any,
    start: Network | None,
    device: str,
    threads: int,
) -> dict[str, Any]:
    """Its messages would be mixed up with other jobs', so it returns those on its split instead.

    With 0 `threads`, PyTorch keeps as many as it has.
    """
    if threads:
        torch.set_num_threads(threads)
    with _ONE_AT_A_TIME:
        log.addFilter(_silent)
        try:
            trainer = Trainer(recipe, dataset, device, start=start, validation=validation)
            history = [asdict(epoch) for epoch in trainer.run()]
        finally:
            log.removeFilter(_silent)
    return {
        "history": history,
        "network": base64.b64encode(trainer.network().to_bytes()).decode(),
        "notes": trainer.feed.split_notes,
    }
