"""Results of slow tools, kept in the user's cache under a hash of all that went into them."""

import hashlib
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path

from filelock import FileLock

from .files import cache_dir


def cached_folder(
    kind: str, sources: Mapping[str, str], settings: object, make: Callable[[Path], object]
) -> Path:
    """A folder with `sources`, in which `make` has run to its end.

    `settings`, by its repr, stands for whatever else decides the result. A failed or interrupted
    run leaves its logs, and starts over the next time.
    """
    key = hashlib.sha256(repr((settings, sorted(sources.items()))).encode()).hexdigest()[:20]
    folder = cache_dir(kind) / key
    finished = folder / "finished"
    with FileLock(folder.with_suffix(".lock")):
        if not finished.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            for name, text in sources.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(text, encoding="utf-8")
            make(folder)
            finished.touch()
    return folder
