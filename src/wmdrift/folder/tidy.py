"""Taking out of the output folder, before a run, whatever is not a result of the study as it is.

An output stays only if Snakemake plans it, remembers how it was made and has no update for it, and
it still holds what its job wrote. A file is deleted only if a receipt shows it to be wmdrift's own
and unchanged. Any other that is in the way is set aside, and the user's own files are left alone.
"""

import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wmdrift.core.errors import some, warn
from wmdrift.folder import names, receipts
from wmdrift.folder.receipts import Receipt, files_in

_GUESTS = Path(".wmdrift", "guests")  # the user's files from folders that Snakemake may replace


class Planned(NamedTuple):
    """What Snakemake says of an output. One that is `lost` is absent, though not temporary."""

    remembered: bool
    pending: bool
    lost: bool


Plan = Callable[[set[str], list[str]], Mapping[str, Planned]]
"""Give the study's outputs, with those of some optional targets, if some files are wanted too."""


@contextmanager
def tidied(plan: Plan, inputs: Collection[str]) -> Iterator[list[str]]:
    """Tidy the working directory, but for the study's `inputs`; give the lost files to remake."""
    _return_guests()
    try:
        yield _tidy(plan, inputs)
    finally:
        _return_guests()


def _tidy(plan: Plan, inputs: Collection[str]) -> list[str]:
    known = receipts.read_all()
    unproven = [] if known else list(filter(names.is_output, _visible_files()))
    targets = set(filter(None, map(names.optional_target, filter(os.path.lexists, known))))
    aside = Path(".wmdrift", "set_aside", time.strftime("%Y-%m-%d_%H-%M-%S"))
    moved = [_move(name, aside) for name in unproven if name not in inputs]
    receipts.FOLDER.mkdir(parents=True, exist_ok=True)
    for unfinished in (name for name, receipt in known.items() if receipt.files is None):
        for scratch in Path(unfinished).parent.glob(".partial-*"):  # of a job that was killed
            scratch.unlink()
    wanted: list[str] = []
    # What is removed or wanted again outdates what was made from it, so Snakemake is asked again.
    while known or any(_visible_files()):
        planned, settled = plan(targets, wanted), True
        for output in sorted((planned.keys() | known.keys()) - set(inputs)):
            state, receipt = planned.get(output), known.get(output)
            is_current = bool(state and state.remembered and not state.pending)
            if os.path.lexists(output):
                ours, doubtful = _sort_files(output, receipt)
                if (
                    is_current
                    and receipt
                    and receipt.files is not None
                    and ours == set(receipt.files)
                ):
                    continue
                moved += [_move(name, aside) for name in doubtful]
                _remove(Path(output))
                settled &= not state or state.pending
            if receipt and not state:
                _forget(known.pop(output))
        lost = [name for name, one in planned.items() if one.lost and not one.pending]
        if settled and set(lost) <= set(wanted):
            break
        wanted += lost
    if moved:
        warn(
            f"{some(moved, 3)}: changed since wmdrift wrote them, or not known to be up to date. "
            f"They were moved to {aside.absolute()}, which you may delete."
        )
    return wanted


def _sort_files(output: str, receipt: Receipt | None) -> tuple[set[str], list[str]]:
    """Return an output's files that are as wmdrift left them, and those that may or may not be.

    The others are the user's. They are given a second name, by which they outlast the folder.
    """
    files = files_in(output)
    if receipt and receipt.files is not None:
        listed, ours = set(receipt.files), receipt.unchanged()
    else:
        listed = {name for name in files if name == output or names.is_output(name)}
        ours = listed if receipt else set()
    for name in set(files) - listed:
        (_GUESTS / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (_GUESTS / name).hardlink_to(name)
        except OSError:
            with suppress(shutil.SameFileError, FileExistsError):
                shutil.copy2(name, _GUESTS / name, follow_symlinks=False)
    return ours, sorted(listed.intersection(files) - ours)


def _return_guests() -> None:
    for name in files_in(str(_GUESTS)):
        if not os.path.lexists(home := Path(name).relative_to(_GUESTS)):
            home.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(name, home)
    shutil.rmtree(_GUESTS, ignore_errors=True)


def _visible_files() -> Iterator[str]:
    for entry in Path().glob("[!.]*"):
        yield from files_in(str(entry))


def _move(name: str, folder: Path) -> str:
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.move(name, folder / name)
    _prune(Path(name).parent)
    return name


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _forget(receipt: Receipt) -> None:
    """Remove the last traces of an output that the study no longer has."""
    folder, log = Path(receipt.output).parent, Path(receipt.log)
    for path in (log, receipt.path, folder / "checkpoint.npz"):
        path.unlink(missing_ok=True)
    _prune(folder)
    _prune(log.parent)


def _prune(folder: Path) -> None:
    """Remove a folder that holds nothing of substance, and then those above it."""
    with suppress(OSError):
        if [path.name for path in folder.iterdir()] == [".snakemake_timestamp"]:
            (folder / ".snakemake_timestamp").unlink()
        os.removedirs(folder)
