"""Check paths, and read text files in the encodings in which people's programs save them."""

import codecs
import errno
import os
import re
from pathlib import Path

from wmdrift.core.errors import InputError, warn

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse a path that is not a readable file, or that is larger than `max_bytes`."""
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file. Correct the path, or restore the file.")
        if not path.is_file():
            raise InputError(f"{path}: is not a file. Give the path of the file itself.")
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be opened ({error}). Correct the path.") from None
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: you may not read this file. Change its permissions.")
    if max_bytes is not None and path.stat().st_size > max_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {max_bytes // 2**20} MiB for such a file. "
            "Check that it is the right one."
        )


def resolve(path: Path) -> Path:
    """Return a path without links, and refuse one whose links lead in a circle."""
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(
                f"{path}: is a loop of links, which leads nowhere. Remove the link, or name "
                "another path."
            ) from None
    return Path(os.path.realpath(path))


def read_text(path: Path, max_bytes: int) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as Windows-1252 with a warning."""
    require_file(path, max_bytes)
    raw = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    # UTF-16 without a byte-order mark shows by its many zero bytes.
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_windows_1252(path, raw)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_windows_1252(path: Path, raw: bytes) -> str:
    """Decode Western European text, with a warning.

    Other scripts show as runs of bytes above 127, and are refused.
    """
    text = raw.decode("cp1252", "replace")
    partly_utf8 = not raw.decode("utf-8", "ignore").isascii()
    if "\ufffd" in text or partly_utf8 or re.search(r"[^\x00-\x7f]{4}", text):
        raise InputError(f"{path}: its text encoding is unknown or mixed. Save it as UTF-8.")
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    warn(
        f"{path}: is not UTF-8, so it was read as Windows-1252, which gives "
        f"'{example[0] if example else ''}'. If that is wrong, save the file as UTF-8."
    )
    return text
