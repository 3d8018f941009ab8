"""The items in a file of any format, by the readers that the service uses."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from app.feeds.batch import Batch
from app.feeds.compression import GZIP_MAGIC, unpack
from app.feeds.csv import read_csv
from app.feeds.fhir.conditions import settle
from app.feeds.fhir.entries import read_document, requested
from app.feeds.fhir.reading import read_entries
from app.feeds.hl7.batch import split_batch
from app.feeds.hl7.message import parse_message
from app.feeds.hl7.reading import read_message, rejection
from app.feeds.items import Item
from app.feeds.json import read_json
from app.feeds.site import Site
from app.ingest.records import Refusal
from model.errors import InputError, TooLargeError
from model.tables.options import TableOptions
from model.tables.text import marked_encoding

_HL7 = re.compile(r"(?:MSH|FHS|BHS)[^\w\s]{3}")


class FeedFile:
    def __init__(self, data: bytes, max_bytes: int) -> None:
        if len(data) > max_bytes:
            raise TooLargeError(f"over the limit of {max_bytes:,} bytes for a request")
        self._data = unpack(data, "gzip", max_bytes) if data.startswith(GZIP_MAGIC) else data
        text = self._data.decode(marked_encoding(self._data) or "latin-1", "replace")
        start = text[:4096].lstrip("\x0b\x00\ufeff \t\r\n")
        self.format = "HL7 v2" if _HL7.match(start) else "CSV"
        if start.startswith(("{", "<")) or re.match(r"\[\s*[{\]]", start):
            self.format = "FHIR" if start[0] == "<" or '"resourceType"' in text else "JSON"
        # One refusal in a transaction costs the whole of it.
        self.is_atomic = False

    def requests(self, site: Site, options: TableOptions, now: datetime) -> Iterator[list[Item]]:
        """The items of each part that the service would store by itself."""
        if self.format == "HL7 v2":
            yield from self._messages(site, now)
        elif self.format == "FHIR":
            document = read_document(self._data)
            self.is_atomic, entries = document.kind == "transaction", document.entries
            if document.kind == "resource":
                entries = [requested(entries[0], "POST", "")]
            groups = read_entries(settle(entries, site, lambda *_: set()), site, now, lambda _: [])
            yield [item for group in groups for item in group]
        elif self.format == "JSON":
            yield _items(read_json(self._data, options.zone, site), "item")
        else:
            yield self._table(site, options)

    def _messages(self, site: Site, now: datetime) -> Iterator[list[Item]]:
        batch = split_batch(self._data)
        if batch and batch.fault:
            yield [Item("BTS", notices=[batch.fault])]
        for number, data in enumerate(batch.messages if batch else [self._data], 1):
            items = [Item("MSH")]
            try:
                message = parse_message(data)
                if message.type == "ACK":
                    items[0].skipped.append("an ACK holds no result")
                elif fault := rejection(message):
                    items[0].refuse(fault.reason)
                else:
                    items = read_message(message, site, now)
            except InputError as error:
                items[0].refuse(error)
            for item in items if batch else ():
                item.where = f"message {number}, {item.where}"
            yield items

    def _table(self, site: Site, options: TableOptions) -> list[Item]:
        try:
            return _items(read_csv(self._data, options, site), "row")
        except InputError as error:
            # A table that has only local names is refused whole, but those can be listed.
            with suppress(InputError):
                batch = read_csv(self._data, options, site, needs_signal=False)
                gaps = list(batch.unknown_columns.elements())
                return [Item("header", records=[Refusal(str(error))], gaps=gaps)]
            raise


def _items(batch: Batch, unit: str) -> list[Item]:
    whole = Item("", gaps=list(batch.gaps.elements()), notices=batch.notices)
    whole.gaps += (batch.unknown_columns - batch.gaps).elements()
    whole.skipped = [f"the column {name!r} is not read" for name in batch.ignored_columns]
    by_index = defaultdict(list)
    for index, record in zip(batch.indexes, batch.records, strict=True):
        by_index[index].append(record)
    numbered = (
        ("" if n is None else f"{unit} {n + 1}", records) for n, records in by_index.items()
    )
    return [whole, *(Item(where, records=records) for where, records in numbered)]
