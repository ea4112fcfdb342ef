import ast
import importlib.util
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
FLOORS = {
    "core": 0,
    "data": 1,
    "weights": 1,
    "rtl": 2,
    "train": 2,
    "sim": 3,
    "synth": 3,
    "board": 4,
    "cli": 5,
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(["spikeloom", *path.relative_to(ROOT).parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path, f"{base}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", FLOORS)
def test_imports_point_down_and_only_train_has_torch(folder):
    for path, name in imports(folder):
        top, target, *_ = [*name.split("."), ""]
        if top == "spikeloom" and target != folder:
            assert FLOORS[target] < FLOORS[folder], f"{path} imports {name}"
        assert top != "torch" or folder == "train", f"{path} imports torch"


def test_every_source_package_installs_under_spikeloom():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        ".".join(["spikeloom", *path.parent.relative_to(ROOT).parts])
        for folder in FLOORS
        for path in (ROOT / folder).rglob("__init__.py")
    ]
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
