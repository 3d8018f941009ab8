"""The data folder of the embedded servers."""

import fcntl
import hashlib
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import platformdirs

from model.errors import InputError

# A socket's whole path may take 104 bytes on macOS, and 108 on Linux.
_LONGEST_SOCKET_FOLDER = 80


def resolve(data_dir: Path | None) -> Path:
    chosen = data_dir or os.environ.get("WARDWATCH_DATA_DIR")
    return Path(chosen or platformdirs.user_data_dir("wardwatch")).expanduser().resolve()


@contextmanager
def locked(path: Path, seconds: float = 0, *, shared: bool = False) -> Iterator[bool]:
    """Whether the lock was had in time. The system releases it however this process ends."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = open_private(path)
    except OSError as error:
        cause = f"Cannot use {path.parent} as the data folder: {error.strerror}."
        raise InputError(cause) from None
    with lock:
        deadline = time.monotonic() + seconds
        while not (held := _try_lock(lock, shared)) and time.monotonic() < deadline:
            time.sleep(0.05)
        yield held


def _try_lock(lock: IO[bytes], shared: bool) -> bool:
    try:
        fcntl.flock(lock, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def open_private(path: Path) -> IO[bytes]:
    """Open for appending, and for this user's eyes only."""
    return os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), "ab")


def socket_folder(folder: Path) -> Path:
    """A path to `folder` that is short and plain enough for a socket's address in a URL."""
    spelled = os.fsencode(folder)
    plain = all(chr(byte).isalnum() or byte in b"/._-" for byte in spelled) and spelled.isascii()
    if plain and len(spelled) <= _LONGEST_SOCKET_FOLDER:
        return folder
    link = runtime_folder() / hashlib.sha256(spelled).hexdigest()[:16]
    with suppress(FileExistsError):
        link.symlink_to(folder)
    return link


def runtime_folder() -> Path:
    """A folder that others can pass through, but neither list nor change. It holds no data."""
    temporary = Path(tempfile.gettempdir())
    open_to_all = all(p.stat().st_mode & stat.S_IXOTH for p in (temporary, *temporary.parents))
    base = temporary if open_to_all and len(str(temporary)) < 40 else Path("/tmp")
    folder = base / f"wardwatch-{os.geteuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.geteuid() or not stat.S_ISDIR(status.st_mode):
        raise InputError(f"{folder} belongs to another user: remove it, or set TMPDIR.")
    folder.chmod(0o711)
    return folder
