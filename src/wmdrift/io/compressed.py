"""Read an image's data as far as its checksum, so that a damaged file is never accepted."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from isal import isal_zlib
from nibabel.openers import Opener

_CHUNK_BYTES = 2**18
_GZIP_WBITS = 31  # zlib's window bits for a gzip member


@contextmanager
def opened(path: Path, size: int) -> Iterator[Any]:
    """Yield a stream of at least the first `size` bytes of a file, decompressed if need be."""
    if path.suffix.lower() == ".gz":
        with path.open("rb") as packed:
            yield _gunzipped(packed, size)
        return
    with Opener(path) as stream:
        yield stream.fobj
        stream.read(1)  # the other formats verify a block when it has been read


def _gunzipped(packed: BinaryIO, size: int) -> io.BytesIO:
    """Return the first `size` bytes of a gzip file's content.

    Each member is decompressed to its end, where its checksum is verified. Stray bytes may follow
    the members that are needed.
    """
    data = io.BytesIO()
    unread = b""
    while data.tell() < size:
        member = isal_zlib.decompressobj(_GZIP_WBITS)
        while not member.eof:
            chunk = unread or packed.read(_CHUNK_BYTES)
            unread = b""
            if not chunk:
                raise EOFError("it ends before its checksum")
            data.write(member.decompress(chunk)[: max(size - data.tell(), 0)])
        unread = member.unused_data
    data.seek(0)
    return data
