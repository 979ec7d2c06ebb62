"""Keep a receipt for each output, by which wmdrift knows its files and sees if they changed.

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
    """A receipt records an `output`, which is a file or a folder, and the `log` of its job.

    `files` has, for each file, its checksum and then its stamp. It is None until the job has
    finished.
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
        """Return the files that still hold what the job wrote.

        Only a file with a new stamp is read. If its checksum and size are as recorded, the
        receipt is saved with the new stamp.
        """
        files = self.files or {}
        intact = set()
        has_new_stamps = False
        for name, (checksum, *stamp) in files.items():
            with suppress(OSError):
                if stamp != _stamp(name):
                    new_checksum, *new_stamp = _checksum_and_stamp(name)
                    if new_checksum == checksum and new_stamp[0] == stamp[0]:
                        stamp = new_stamp
                        files[name] = [checksum, *stamp]
                        has_new_stamps = True
                if stamp == _stamp(name):
                    intact.add(name)
        if has_new_stamps:
            self.save()
        return intact


@contextmanager
def writing(outputs: Sequence[str], log: str) -> Iterator[None]:
    """Save an unfinished receipt for each output, and complete it if the block succeeds.

    Nothing is recorded if there is no folder of receipts, as inside another workflow.
    """
    receipts = [Receipt(output, log) for output in outputs if FOLDER.is_dir()]
    for receipt in receipts:
        receipt.save()
    yield
    for receipt in receipts:
        receipt.files = {name: _checksum_and_stamp(name) for name in files_in(receipt.output)}
        receipt.save()


def read_all() -> dict[str, Receipt]:
    """Return the receipts by output, skipping any that is cut short or of another version."""
    receipts = {}
    for path in FOLDER.glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(path.read_text())
            if content.pop("format_version") == _VERSION:
                receipts[content["output"]] = Receipt(**content)
    return receipts


def files_in(output: str) -> list[str]:
    """List an output's files, without the one by which Snakemake dates a folder."""
    if not Path(output).is_dir():
        return [output] if os.path.lexists(output) else []
    paths = (Path(folder, name) for folder, _, names in os.walk(output) for name in names)
    return [str(path) for path in paths if path.name != ".snakemake_timestamp"]


def _stamp(name: str) -> list[int]:
    """Return a file's size, and the times at which its content and its status last changed."""
    status = Path(name).stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _checksum_and_stamp(name: str) -> list[int]:
    """Return a file's CRC-32, followed by the stamp that it had before it was read."""
    stamp = _stamp(name)
    checksum = 0
    with Path(name).open("rb") as stream:
        while block := stream.read(2**20):
            checksum = crc32(block, checksum)
    return [checksum, *stamp]
