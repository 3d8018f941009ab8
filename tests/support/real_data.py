"""Unpacks archives once into a cache outside the repository."""

import shutil
import tarfile
import tempfile
from pathlib import Path

import fasteners


def unpack(name, archives):
    size = sum(archive.stat().st_size for archive in archives)
    folder = Path(tempfile.gettempdir()) / "wardwatch-test-data" / f"{name}-{size}"
    folder.parent.mkdir(exist_ok=True)
    with fasteners.InterProcessLock(folder.with_suffix(".lock")):
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            for archive in archives:
                with tarfile.open(archive) as tar:
                    tar.extractall(partial, filter="data")
            partial.rename(folder)
    return folder
