"""Unpacking gzip and deflate within a limit."""

import zlib
from collections.abc import Iterator

from model.errors import InputError, TooLargeError

GZIP_MAGIC = b"\x1f\x8b"
ENCODINGS = ("gzip", "x-gzip", "deflate")
_FED, _TAKEN = 2**14, 2**20
_MAX_MEMBERS = 100_000


def unpack(data: bytes, encoding: str, limit: int) -> bytes:
    """It is measured first, so that a small body that unpacks without end takes no memory."""
    size, small = 0, []
    for piece in _pieces(data, encoding):
        if (size := size + len(piece)) > limit:
            raise TooLargeError(f"Unpacked, the body is over the limit of {limit:,} bytes.")
        if size <= _TAKEN:
            small.append(piece)
    return b"".join(small if size <= _TAKEN else _pieces(data, encoding))


def _pieces(data: bytes, encoding: str) -> Iterator[bytes]:
    """A gzip file may be several joined end to end, and "deflate" may lack its zlib header."""
    has_header = len(data) > 1 and data[0] & 15 == 8 and int.from_bytes(data[:2]) % 31 == 0
    bits = (15 if has_header else -15) if encoding == "deflate" else 31
    stream, members = zlib.decompressobj(bits), 1
    try:
        for start in range(0, len(data), _FED):
            rest = data[start : start + _FED]
            while rest := rest.lstrip(b"\0") if stream.eof else rest:
                if stream.eof:
                    stream, members = zlib.decompressobj(bits), members + 1
                    if members > _MAX_MEMBERS:
                        raise TooLargeError(
                            f"The body has more than {_MAX_MEMBERS:,} packed parts."
                        )
                if piece := stream.decompress(rest, _TAKEN):
                    yield piece
                rest = stream.unused_data if stream.eof else stream.unconsumed_tail
        yield stream.flush()
    except zlib.error:
        raise InputError(f"The body is not valid {encoding}.") from None
    if not stream.eof:
        raise InputError(f"The body is cut short: its {encoding} stream does not end.")
