"""Normalise and check the names of columns, and of participants and regions, which name folders."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

CONTRASTS = ("t1", "t2", "pd")
TISSUES = ("gm", "wm", "csf")
_MAX_BYTES = 120


def composed(text: str) -> str:
    """Return text in Unicode's composed form (NFC), so that é equals é however it was typed."""
    return unicodedata.normalize("NFC", text)


def text_hash(text: str) -> int:
    """Return a number that depends on the text alone, for seeds and stable choices."""
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:4])


def name_faults(kind: str, names: Iterable[str]) -> Iterator[str]:
    """Yield a message for each name that cannot be a folder's, or would share one with another.

    `kind` says what the names are of, such as "participant".
    """
    first_spelling: dict[str, str] = {}
    for name in names:
        if re.search(r"[/\\{}\x00-\x1f\x7f]", name) or not name.strip("."):
            yield (
                f"the {kind} {name!r} looks like a path, or holds one of / \\ {{ }} or a line "
                "break. It names a folder, so choose a plain one."
            )
        elif re.search(r"<[a-z][a-z0-9_]*>", name):
            yield f"the {kind} '{name}' has a word in < >, which Snakemake would expand. Rename it."
        elif len(name.encode(errors="replace")) > _MAX_BYTES:
            yield f"the {kind} '{name[:30]}...' is longer than {_MAX_BYTES} bytes. Shorten it."
        elif first_spelling.get(name.casefold()) == name:
            yield f"the {kind} '{name}' is a duplicate. Keep one, or name them apart."
        elif first_spelling.setdefault(name.casefold(), name) != name:
            yield (
                f"the {kind}s '{first_spelling[name.casefold()]}' and '{name}' differ only by "
                "letter case, and would share a folder on some systems. Name them apart."
            )


def column_key(name: str) -> str:
    """Return the form in which column names are compared: lower case, with underscores."""
    return re.sub(r"[\s-]+", "_", name.strip()).casefold()


def listed(words: Sequence[str], conjunction: str = "and") -> str:
    """Join words as a sentence does: A, B and C."""
    parts = [", ".join(words[:-1]), *words[-1:]]
    return f" {conjunction} ".join(part for part in parts if part)
