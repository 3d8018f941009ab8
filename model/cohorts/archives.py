"""The tar archives in which the PhysioNet challenges are published."""

import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath

from model.errors import InputError


def is_archive(path: PurePath) -> bool:
    return path.name.endswith((".tar.xz", ".tar.gz", ".tgz", ".tar"))


def archive_contents(
    path: Path, is_wanted: Callable[[PurePath], bool]
) -> Iterator[tuple[PurePath, bytes]]:
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                name = PurePath(member.name)
                if member.isfile() and is_wanted(name) and (file := archive.extractfile(member)):
                    yield name, file.read()
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError):
        raise InputError(f"{path} is damaged or is not a tar archive.") from None
