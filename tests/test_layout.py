import ast
import graphlib
import importlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import spikeloom
from spikeloom.core.system.aliases import MOVED, PACKAGES

ROOT = Path(__file__).resolve().parent.parent
LEVELS = {
    "core": 0,
    "data": 1,
    "exchange": 1,
    "weights": 1,
    "rtl": 2,
    "train": 2,
    "sim": 3,
    "synth": 3,
    "board": 4,
    "chip": 4,
    "api": 5,
    "cli": 6,
}


def package_of(path):
    """The folder `api` is the package itself."""
    parts = path.relative_to(ROOT).parts[:-1]
    return ".".join(["spikeloom", *(parts[1:] if parts[0] == "api" else parts)])


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = package_of(path)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path, f"{base}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", LEVELS)
def test_imports_point_down_and_only_two_folders_have_torch(folder):
    for path, name in imports(folder):
        top, target, *_ = [*name.split("."), ""]
        target = target if target in LEVELS else "api"
        if top == "spikeloom" and target != folder:
            assert LEVELS[target] < LEVELS[folder], f"{path} imports {name}"
        assert top != "torch" or folder == "train" or path.parent.name == "pytorch", (
            f"{path} imports torch"
        )


def test_every_source_package_installs_under_spikeloom():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [package_of(path) for folder in LEVELS for path in (ROOT / folder).rglob("__init__.py")]
    assert sorted(listed) == sorted(found)


def test_simulating_and_generating_never_import_torch(tmp_path):
    program = """
import importlib.util, sys
from spikeloom.cli.main import main
assert main(["sim", "mnist", "--limit", "2", "--check", "golden"]) == 0
assert main(["verilog", "mnist", "-o", "verilog"]) == 0
print("torch" in sys.modules, importlib.util.find_spec("sim"))
"""
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output.splitlines()[-1] == "False None"


def test_the_model_has_no_import_circle():
    paths = [*ROOT.glob("core/model/*.py"), *ROOT.glob("core/plan/*.py")]
    modules = {f"{package_of(path)}.{path.stem}": set() for path in paths}
    for path in paths:
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package_of(path))
                named = {base, *(f"{base}.{alias.name}" for alias in node.names)}
                modules[f"{package_of(path)}.{path.stem}"] |= named & set(modules)
    graphlib.TopologicalSorter(modules).prepare()
    assert "spikeloom.core.model.network" in modules["spikeloom.core.plan.lowering"]
    assert not any(".plan." in x for k, v in modules.items() if ".model." in k for x in v)


def test_nothing_asks_whether_a_layer_is_a_convolution():
    asking = re.compile(r"isinstance\([^,]+, (Conv(Layer|Shape)|Convolution)\)|case .*ConvLayer\(")
    paths = [path for folder in LEVELS for path in (ROOT / folder).rglob("*.py")]
    assert [path for path in paths if asking.search(path.read_text("utf-8"))] == []


def test_no_estimator_decides_gateware():
    gateware = {"link", "buffer", "top", "uart", "protocol", "queue", "unpacker", "results"}
    gateware.add("datapath")
    found = [name for path, name in imports("board") if path.stem in gateware]
    assert found and not any(name.startswith("spikeloom.synth") for name in found)


def test_a_moved_module_is_the_same_module_by_its_old_name():
    for old, new in MOVED.items():
        assert not (ROOT / f"{old.replace('.', '/')}.py").exists()
        module = importlib.import_module(f"spikeloom.{old}")
        today = importlib.import_module(f"spikeloom.{new}")
        assert today.__spec__.name == f"spikeloom.{new}" and (module is today or old in PACKAGES)


def test_a_moved_package_offers_what_it_did():
    from spikeloom.core.nir import import_nir
    from spikeloom.core.shape import hardware_shape
    from spikeloom.rtl.conv import ConvolutionLayer
    from spikeloom.rtl.lean import LeanLayer, tile

    assert import_nir is spikeloom.import_nir and hardware_shape is spikeloom.lower
    assert ConvolutionLayer is LeanLayer and tile.AdderTile.holds_memory


@pytest.mark.parametrize("old", ["core.files", "data.idx", "rtl.axi_lite", "sim.driver"])
def test_an_old_name_works_as_a_programs_first_import(old, tmp_path):
    program = f"import spikeloom.{old}; print(spikeloom.{old}.__name__)"
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output.strip() == f"spikeloom.{MOVED[old]}"


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for folder in LEVELS
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
