"""Writing output so that a failure leaves nothing half written."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from model.errors import InputError


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` once the block has succeeded.

    A new `folder` appears whole. In one that exists, files are replaced one by one in order of
    name, and other files are left alone.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output is a folder.")
    home = folder if folder.exists() else folder.parent
    staging = home / f".partial-{uuid.uuid4().hex}"
    try:
        staging.mkdir(parents=True)
        yield staging
        if folder.exists():
            for path in sorted(staging.iterdir()):
                path.replace(folder / path.name)
        else:
            staging.rename(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which replaces `path` once the block has succeeded."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and the output is a file.")
    staging = path.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield staging
        staging.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        if staging.exists():
            staging.unlink()
