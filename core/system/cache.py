"""Results of slow tools, kept in the user's cache under a hash of all that went into them."""

import hashlib
import inspect
import shutil
from collections.abc import Callable, Mapping
from functools import cache
from importlib import metadata, util
from pathlib import Path

from filelock import FileLock

from .files import cache_dir

_CODE = (".py", ".v", ".cpp", ".json")


@cache
def code_identity(*packages: str, libraries: tuple[str, ...] = ()) -> str:
    """A hash of the source files of `packages`, and of the versions of the installed `libraries`.

    A version number would not do for our own code: it stays the same through a checkout's edits.
    """
    digest = hashlib.sha256(repr([metadata.version(name) for name in libraries]).encode())
    for package in packages:
        spec = util.find_spec(package)
        assert spec and spec.origin, package
        folder = Path(spec.origin).parent
        for path in sorted(p for p in folder.rglob("*") if p.suffix in _CODE):
            digest.update(repr((path.relative_to(folder).as_posix(), path.read_bytes())).encode())
    return digest.hexdigest()


def cached_folder(
    kind: str, sources: Mapping[str, str], settings: object, make: Callable[[Path], object]
) -> Path:
    """A folder with `sources`, in which `make` has run to its end.

    The key covers `sources`, the file that `make` is written in, and the repr of `settings`, which
    stands for the tools' versions and whatever else decides the result. A failed or interrupted
    run leaves its logs, and starts over the next time.
    """
    code = Path(inspect.getfile(make)).read_bytes()
    key = hashlib.sha256(repr((settings, sorted(sources.items()), code)).encode()).hexdigest()[:20]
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
