"""Clear the output folder, before a run, of whatever is not a result of the study as it is.

An output stays only if Snakemake plans it, remembers how it was made and has no update for it, and
it still holds what its job wrote. A file is deleted only if a receipt shows that wmdrift wrote it,
and either that it is unchanged or that its job never finished. Any other file that is in the way is
set aside, and the user's own files are left alone.
"""

import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wmdrift.core.errors import abbreviated_list, warn
from wmdrift.folder import names, receipts
from wmdrift.folder.receipts import Receipt, files_in

# During a run, this holds the user's files from the folders that Snakemake may replace.
_USER_FILES = Path(".wmdrift", "guests")


class Planned(NamedTuple):
    """This is what Snakemake's summary says of one output.

    `remembered`: Snakemake has a record of the job that made it.

    `pending`: Snakemake would make it again.

    `lost`: it is absent, and is not a temporary file.
    """

    remembered: bool
    pending: bool
    lost: bool


Plan = Callable[[set[str], list[str]], Mapping[str, Planned]]
"""A plan takes optional targets and files to remake, and returns the state of every output."""


@contextmanager
def tidied(plan: Plan, inputs: Collection[str]) -> Iterator[list[str]]:
    """Tidy the working directory, and yield the lost outputs that the run must remake.

    The study's `inputs` are left alone. On leaving, the user's files are put back in any folder
    that was replaced.
    """
    _restore_user_files()
    try:
        yield _tidy(plan, inputs)
    finally:
        _restore_user_files()


def _tidy(plan: Plan, inputs: Collection[str]) -> list[str]:
    """Remove or set aside every output that is out of date, and return the lost ones to remake."""
    recorded = receipts.read_all()
    unrecorded = [] if recorded else list(filter(names.is_output, _visible_files()))
    existing = filter(os.path.lexists, recorded)
    optional_targets = set(filter(None, map(names.optional_target, existing)))
    aside = Path(".wmdrift", "set_aside", time.strftime("%Y-%m-%d_%H-%M-%S"))
    moved = [_move(name, aside) for name in unrecorded if name not in inputs]
    receipts.FOLDER.mkdir(parents=True, exist_ok=True)
    unfinished = [name for name, receipt in recorded.items() if receipt.files is None]
    for output in unfinished:
        for scratch in Path(output).parent.glob(".partial-*"):  # of a job that was killed
            scratch.unlink()
    to_remake: list[str] = []
    # What is removed or remade outdates what was made from it, so Snakemake is asked again.
    while recorded or any(_visible_files()):
        planned = plan(optional_targets, to_remake)
        plan_still_holds = True
        for output in sorted((planned.keys() | recorded.keys()) - set(inputs)):
            state, receipt = planned.get(output), recorded.get(output)
            is_current = bool(state and state.remembered and not state.pending)
            if os.path.lexists(output):
                intact, doubtful = _classify_files(output, receipt)
                written = receipt.files if receipt else None
                if is_current and written is not None and intact == set(written):
                    continue
                moved += [_move(name, aside) for name in doubtful]
                _remove(Path(output))
                if state and not state.pending:  # Snakemake counted on this output
                    plan_still_holds = False
            if receipt and not state:
                _forget(recorded.pop(output))
        lost = [name for name, state in planned.items() if state.lost and not state.pending]
        if plan_still_holds and set(lost) <= set(to_remake):
            break
        to_remake += lost
    if moved:
        warn(
            f"{abbreviated_list(moved, 3)}: changed since wmdrift wrote them, or not known to be "
            f"up to date. They were moved to {aside.absolute()}, which you may delete."
        )
    return to_remake


def _classify_files(output: str, receipt: Receipt | None) -> tuple[set[str], list[str]]:
    """Return an output's files that are as wmdrift left them, and those that are in doubt.

    Any further file in the output is the user's. It is linked or copied into `_USER_FILES`, so that
    it outlasts the removal of its folder.
    """
    files = files_in(output)
    if receipt and receipt.files is not None:
        listed = set(receipt.files)
        intact = receipt.unchanged()
    else:
        listed = {name for name in files if name == output or names.is_output(name)}
        # The files of an unfinished job are wmdrift's. With no receipt at all, they are in doubt.
        intact = listed if receipt else set()
    for name in set(files) - listed:
        (_USER_FILES / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (_USER_FILES / name).hardlink_to(name)
        except OSError:
            with suppress(shutil.SameFileError, FileExistsError):
                shutil.copy2(name, _USER_FILES / name, follow_symlinks=False)
    return intact, sorted(listed.intersection(files) - intact)


def _restore_user_files() -> None:
    """Put back each of the user's saved files that is gone from its place, and drop the rest."""
    for name in files_in(str(_USER_FILES)):
        original = Path(name).relative_to(_USER_FILES)
        if not os.path.lexists(original):
            original.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(name, original)
    shutil.rmtree(_USER_FILES, ignore_errors=True)


def _visible_files() -> Iterator[str]:
    """Yield the files of the working directory, but for those under its hidden entries."""
    for entry in Path().glob("[!.]*"):
        yield from files_in(str(entry))


def _move(name: str, folder: Path) -> str:
    """Move a file to the same relative path under `folder`, and return its name."""
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.move(name, folder / name)
    _remove_empty_folders(Path(name).parent)
    return name


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _forget(receipt: Receipt) -> None:
    """Remove the log, receipt and checkpoint of an output that the study no longer has."""
    folder, log = Path(receipt.output).parent, Path(receipt.log)
    for path in (log, receipt.path, folder / "checkpoint.npz"):
        path.unlink(missing_ok=True)
    _remove_empty_folders(folder)
    _remove_empty_folders(log.parent)


def _remove_empty_folders(folder: Path) -> None:
    """Remove a folder that holds at most Snakemake's timestamp, and then its empty parents."""
    with suppress(OSError):
        if [path.name for path in folder.iterdir()] == [".snakemake_timestamp"]:
            (folder / ".snakemake_timestamp").unlink()
        os.removedirs(folder)
