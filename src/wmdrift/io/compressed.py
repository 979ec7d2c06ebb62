"""Reading an image's data as far as its checksum, so that a damaged file never passes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from isal import isal_zlib
from nibabel.openers import Opener

_CHUNK = 2**18  # bytes
_GZIP = 31  # zlib's window bits for a gzip member


@contextmanager
def opened(path: Path, size: int) -> Iterator[Any]:
    """Give a stream of a file's first `size` bytes at least, unpacked if it is compressed."""
    if path.suffix.lower() == ".gz":
        with path.open("rb") as packed:
            yield _gunzipped(packed, size)
        return
    with Opener(path) as stream:
        yield stream.fobj
        stream.read(1)  # the other formats verify a block when it has been read


def _gunzipped(packed: BinaryIO, size: int) -> io.BytesIO:
    """Unpack whole gzip members until `size` bytes are there. Stray bytes may follow those."""
    data, rest = io.BytesIO(), b""
    while data.tell() < size:
        member = isal_zlib.decompressobj(_GZIP)
        while not member.eof:
            chunk, rest = rest or packed.read(_CHUNK), b""
            if not chunk:
                raise EOFError("it ends before its checksum")
            data.write(member.decompress(chunk)[: max(size - data.tell(), 0)])
        rest = member.unused_data
    data.seek(0)
    return data
