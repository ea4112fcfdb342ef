"""Finding Yosys, nextpnr and their helpers: native where a recent one is on PATH, else YoWASP's."""

import logging
import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from platformdirs import user_cache_dir

from ..core.system.cache import cached_folder
from ..core.system.process import install_hint, program_identity, require_program, run_logged

# The first releases that run our Yosys scripts, and whose static placer copes with block RAM.
_OLDEST = {"yosys": (0, 57), "nextpnr-ecp5": (0, 8), "nextpnr-ice40": (0, 8)}
_OLDEST["nextpnr-himbaechel-gowin"] = (0, 11)
# Our script for Gowin parts has an option, -nodsp, that the oldest Yosys above does not know.
_OLDEST_FOR_FAMILY = {("yosys", "gowin"): (0, 71)}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tool:
    name: str
    path: str
    version: str

    def run(self, *arguments: str, folder: Path) -> None:
        """Run it in `folder`. Arguments name files there: YoWASP's sandbox may hide the rest."""
        log = folder / f"{self.name}.log"
        _log.info("Running %s in %s", self.name, folder)
        compiled = os.environ.get("YOWASP_CACHE_DIR") or user_cache_dir("YoWASP", appauthor=False)
        if "yowasp" in self.version and not any(Path(compiled).glob(f"*/{self.name}.wasm")):
            _log.info("YoWASP may first spend a minute compiling it.")
        run_logged([self.path, *arguments], folder=folder, log=log, name=self.name)


@cache
def find_tool(name: str, family: str = "") -> Tool:
    oldest = _OLDEST_FOR_FAMILY.get((name, family), _OLDEST.get(name))
    if native := shutil.which(name):
        if oldest is None:
            return Tool(name, native, program_identity(native))
        answer = subprocess.run([native, "--version"], capture_output=True, errors="replace")
        version = (answer.stdout + answer.stderr).strip()
        number = re.search(r"(\d+)\.(\d+)", version)
        if number and (int(number[1]), int(number[2])) >= oldest:
            return Tool(name, native, version)
        _log.info("%s is older than %d.%d, so YoWASP's is used.", native, *oldest)
    if name == "gowin_pack":  # It is Apycula's, in Python, and so has no YoWASP build.
        path = require_program(name, hint=install_hint("synth"))
        return Tool(name, path, f"apycula {metadata.version('apycula')}")
    path = require_program(f"yowasp-{name}", hint=install_hint("synth"))
    package = "nextpnr-ecp5" if "ecp" in name else "nextpnr-ice40" if "ice" in name else name
    try:
        version = metadata.version(f"yowasp-{package}")
    except metadata.PackageNotFoundError:  # It is on PATH, from another environment.
        version = program_identity(path)
    return Tool(name, path, f"yowasp-{package} {version}")


def run_tool(command: str, files: Mapping[str, str]) -> Path:
    """The cached folder in which `command`, a tool and its arguments, has run beside `files`."""
    name, *arguments = command.split()
    tool = find_tool(name)
    return cached_folder(
        name, files, (tool.version, arguments), lambda folder: tool.run(*arguments, folder=folder)
    )
