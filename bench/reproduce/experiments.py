"""What is trained, for how long, and how thoroughly it is measured."""

from dataclasses import dataclass, replace

from spikeloom.train.recipe import Recipe, load_recipe

SEEDS = 20
PRECISIONS = (2, 3, 4, 5, 6, 7, 8, 16)  # 16 bits stand in for floating point.


@dataclass(frozen=True)
class Experiment:
    """`sweeps` lists (steps, encoder seeds): the first that reaches a step count measures it."""

    name: str  # Also its recipe's.
    label: str
    short_epochs: int | None = None  # The recipe's own, longer schedule needs --full.
    sweeps: tuple[tuple[int, int], ...] = ((16, SEEDS),)
    precisions: tuple[int, ...] = ()
    test_samples: int | None = None

    def recipe(self, mode: str) -> Recipe:
        recipe = load_recipe(self.name)
        if mode == "quick":
            return recipe.changed(
                data={"limit": 120 if recipe.data.encoding == "events" else 480, "skip": 0},
                schedule={"epochs": 1, "batch": 50, "validation_draws": 1},
            )
        if mode == "standard" and self.short_epochs:
            return recipe.changed(schedule={"epochs": self.short_epochs})
        return recipe

    def scaled(self, mode: str) -> "Experiment":
        if mode == "quick":
            return replace(
                self, sweeps=((16, 2),), precisions=self.precisions[::5], test_samples=20
            )
        if mode == "full":
            return replace(self, sweeps=((self.sweeps[-1][0], SEEDS),))
        return self


EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        Experiment("mnist", "`mnist`"),
        Experiment("mnist-small", "`mnist-small`"),
        Experiment("nmnist", "`nmnist`"),
        Experiment("mnist-paper", "SNN-DC 256", precisions=PRECISIONS),
        Experiment("mnist-authors", "SNN-DC 256, the authors' settings"),
        Experiment("mnist-1024", "SNN-DC 1024", short_epochs=120),
        Experiment("mnist-conv", "SNN-DC convolutional", sweeps=((8, SEEDS), (256, 1))),
        Experiment("mnist-relu-256", "converted ReLU 256", 120, ((16, SEEDS), (128, 2))),
        Experiment("mnist-relu-1024", "converted ReLU 1024", 120, ((16, SEEDS), (128, 1))),
        Experiment("nmnist-paper", "SNN-CT 256", precisions=PRECISIONS),
    )
}
