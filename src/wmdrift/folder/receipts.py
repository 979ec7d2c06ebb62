"""A receipt for each output, by which wmdrift knows its own files and sees if they have changed.

Paths are relative to the output folder, which is the working directory of a run.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from isal.isal_zlib import crc32

FOLDER = Path(".wmdrift", "receipts")
_VERSION = 1


@dataclass
class Receipt:
    """An `output`, which is a file or a folder, and the `log` of the job that made it.

    `files` has each file's checksum and then its stamp. It is None until the job has finished.
    """

    output: str
    log: str
    files: dict[str, list[int]] | None = None

    @property
    def path(self) -> Path:
        return FOLDER / f"{hashlib.sha256(os.fsencode(self.output)).hexdigest()[:24]}.json"

    def save(self) -> None:
        self.path.write_text(json.dumps({"format_version": _VERSION, **asdict(self)}))

    def unchanged(self) -> set[str]:
        """Return the files that hold what the job wrote. Any with a new stamp is read."""
        same, renewed = set(), False
        for name, (checksum, *stamp) in (files := self.files or {}).items():
            with suppress(OSError):
                if stamp != _stamp(name) and (now := _entry(name))[:2] == [checksum, stamp[0]]:
                    files[name], stamp, renewed = now, now[1:], True
                if stamp == _stamp(name):
                    same.add(name)
        if renewed:
            self.save()
        return same


@contextmanager
def writing(outputs: Sequence[str], log: str) -> Iterator[None]:
    """Claim a job's outputs before it runs, and note what they hold when it has."""
    receipts = [Receipt(output, log) for output in outputs if FOLDER.is_dir()]
    for receipt in receipts:
        receipt.save()
    yield
    for receipt in receipts:
        receipt.files = {name: _entry(name) for name in files_in(receipt.output)}
        receipt.save()


def read_all() -> dict[str, Receipt]:
    """Return the receipts by output. One that was cut short, or is of another version, is none."""
    found = {}
    for path in FOLDER.glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(path.read_text())
            if content.pop("format_version") == _VERSION:
                found[content["output"]] = Receipt(**content)
    return found


def files_in(output: str) -> list[str]:
    """List an output's files, but for the one by which Snakemake dates a folder."""
    if not Path(output).is_dir():
        return [output] if os.path.lexists(output) else []
    paths = (Path(place, name) for place, _, names in os.walk(output) for name in names)
    return [str(path) for path in paths if path.name != ".snakemake_timestamp"]


def _stamp(name: str) -> list[int]:
    status = Path(name).stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _entry(name: str) -> list[int]:
    checksum, stamp = 0, _stamp(name)
    with Path(name).open("rb") as stream:
        while block := stream.read(2**20):
            checksum = crc32(block, checksum)
    return [checksum, *stamp]
