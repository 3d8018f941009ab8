"""The site file in force, which follows the file on disk."""

import time
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import structlog
from sqlalchemy import select

from app.feeds.site import Site, parse_site
from app.services import Services
from app.settings import Settings
from app.store.tables.feeds import feed_defaults
from model.errors import InputError
from model.tables.stays import reading
from model.tables.text import decode_text

# Half of a file that is still being written may be valid, and name patients by another id.
SETTLE_SECONDS = 1.0

log = structlog.get_logger()


@dataclass(frozen=True)
class _Loaded:
    stamp: tuple[int, int, int] | None
    site: Site


_NO_FILE = Site()
_loaded: dict[str, _Loaded] = {}
_upgraded = WeakKeyDictionary[Services, bool]()


def read_site(path: Path) -> Site:
    with reading(path) as data:
        return parse_site(unicodedata.normalize("NFC", decode_text(data, "utf-8")))


def load_site(settings: Settings) -> Site:
    """A mistake in the file raises at first. Later it is logged, and the last sound file holds."""
    if (name := settings.site_file) is None:
        return _NO_FILE
    stamp, known = _stamp(name), _loaded.get(name)
    if known and (known.stamp == stamp or _unsettled_seconds(stamp)):
        return known.site
    try:
        site = read_site(Path(name))
    except InputError as error:
        if known is None:
            raise
        log.error("site_file_not_reloaded", reason=str(error))
        site = known.site
    _loaded[name] = _Loaded(stamp, site)
    return site


def site_in_force(services: Services) -> Site:
    """With the defaults of this database for what the file leaves undecided."""
    if services not in _upgraded:
        with services.autocommit.connect() as connection:
            _upgraded[services] = bool(connection.scalar(select(feed_defaults.c.lenient)))
    site = load_site(services.settings)
    return site.as_upgraded if _upgraded[services] else site


def known_site(services: Services) -> Site | None:
    """The site in force, once finding it no longer takes the database."""
    return site_in_force(services) if services in _upgraded else None


def latest_site(services: Services) -> Site:
    """Waits until every process would follow the file as it is now. Raises if none would."""
    if name := services.settings.site_file:
        time.sleep(_unsettled_seconds(_stamp(name)))
        read_site(Path(name))
    return site_in_force(services)


def _stamp(name: str) -> tuple[int, int, int] | None:
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return status.st_ctime_ns, status.st_size, status.st_ino


def _unsettled_seconds(stamp: tuple[int, int, int] | None) -> float:
    age = time.time() - stamp[0] / 1e9 if stamp else SETTLE_SECONDS
    return SETTLE_SECONDS - age if abs(age) < SETTLE_SECONDS else 0.0
