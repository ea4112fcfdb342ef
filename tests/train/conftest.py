import pytest

from spikeloom.data import load_dataset
from spikeloom.train.recipe import parse_recipe


@pytest.fixture(scope="session")
def digits():
    """Real images that need no download."""
    return load_dataset("mnist", "test")[:1200]


@pytest.fixture
def small():
    return parse_recipe(
        {
            "model": {"hidden": [32], "readout": "potentials"},
            "loss": {"kind": "cross-entropy"},
            "schedule": {"epochs": 3, "batch": 50, "learning_rate": 0.01, "decay": "cosine"},
        }
    )
