"""Where compiled code is kept.

Numba checks its cache against a function's own file alone, though the machine code also holds
callees and constants from other files, and pip leaves that cache in place. So each module gets a
folder named by a hash of its source and of all that it imports from this package, at any depth.
"""

import ast
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

import model

_PACKAGE = Path(model.__file__).absolute().parent


@cache
def cache_folder(module: str) -> Path | None:
    """The first writable of `NUMBA_CACHE_DIR`, the package, and the user's cache folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    bases = [*([Path(chosen)] if chosen else []), _PACKAGE / "__pycache__", _user_cache()]
    for base in bases:
        # Installs that share a base must not clear out each other's code.
        root = base / f"wardwatch-{_numba_name(_PACKAGE)}"
        folder = root / _folder_name(module)
        with suppress(OSError):
            is_new = not folder.is_dir()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if is_new:
                _clear_outdated(root)
            return folder
    return None


def _user_cache() -> Path:
    return user_cache_path("numba", appauthor=False)


def _folder_name(module: str) -> str:
    sources, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in sources and _source(name) is not None:
            sources.add(name)
            waiting += _imports(name)
    digest = hashlib.sha256(repr([(name, _source(name)) for name in sorted(sources)]).encode())
    return f"{module}-{digest.hexdigest()[:16]}"


@cache
def _source(module: str) -> bytes | None:
    """None unless it is a module of this package."""
    package, *parts = module.split(".")
    path = _PACKAGE.joinpath(*parts)
    path = path / "__init__.py" if (path / "__init__.py").is_file() else path.with_suffix(".py")
    return path.read_bytes() if package == model.__name__ and path.is_file() else None


@cache
def _imports(module: str) -> list[str]:
    """Every name that may be a module. The project has no relative imports."""

    def names() -> Iterator[str]:
        for node in ast.walk(ast.parse(_source(module) or b"")):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield str(node.module)
                yield from (f"{node.module}.{alias.name}" for alias in node.names)

    return list(names())


def _clear_outdated(root: Path) -> None:
    for folder in root.iterdir():
        if folder.name != _folder_name(folder.name.rpartition("-")[0]):
            shutil.rmtree(folder, ignore_errors=True)
    # Version 0.1 left its code where Numba puts it by default.
    for marker in _PACKAGE.rglob("__init__.py"):
        shutil.rmtree(root.parent / _numba_name(marker.parent), ignore_errors=True)
        for leftover in marker.parent.glob("__pycache__/*.nb[ic]"):
            with suppress(OSError):
                leftover.unlink()


def _numba_name(folder: Path) -> str:
    """What Numba calls the cache of a folder of sources."""
    return f"{folder.name}_{hashlib.sha1(bytes(folder), usedforsecurity=False).hexdigest()}"
