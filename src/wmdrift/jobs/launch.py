"""Starting Snakemake for a study."""

import errno
import fcntl
import json
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from wmdrift import packaged
from wmdrift.core.errors import InputError
from wmdrift.core.names import text_hash
from wmdrift.io import storage
from wmdrift.jobs import calls, settled, warm
from wmdrift.jobs.layout import Layout
from wmdrift.jobs.progress import SWITCH
from wmdrift.jobs.step import importing
from wmdrift.study.check import check_study

_PATH_FLAGS = ("--profile", "--workflow-profile", "--report")


def run_study(file: Path, arguments: Sequence[str]) -> int:
    """Check the study, and then run Snakemake in its output folder; return its status."""
    study = check_study(file, remember=True)
    for word in arguments:
        study.require_target(word)
    state = study.output / ".wmdrift"
    state.mkdir(parents=True, exist_ok=True)
    dry = {"-n", "--dry-run", "--dryrun"}.intersection(arguments)
    locked = not dry and _lock(state / "lock")
    flags = _translated(arguments, study.output)
    record = settled.Record(study, flags)
    if record.holds():
        print(
            "Nothing to be done (all requested files are present and up to date).", file=sys.stderr
        )
        return 0
    pointer = state / f"study-{text_hash(str(file)):08x}.json"
    storage.keep_text(pointer, json.dumps({"study": str(file)}))
    local = "--profile" not in flags and "SNAKEMAKE_PROFILE" not in os.environ
    flags += ["--profile", str(packaged.WORKFLOW / "profiles" / "local")] * local
    flags += ["--snakefile", str(packaged.WORKFLOW / "Snakefile")]
    flags += ["--configfile", str(pointer.relative_to(study.output))]
    flags += ["--rerun-incomplete", "--show-failed-logs", *["--nolock"] * locked]
    if not dry and not {"--quiet", "-q", "--verbose", "--printshellcmds", "-p"}.intersection(flags):
        flags += ["--quiet", "rules", "host"]  # each job would list all of its files
        os.environ[SWITCH] = "1"
    os.chdir(study.output)
    with warm.workers() if local and not dry else nullcontext():
        status = _snakemake(flags)
    if not status and all(Path(name).exists() for name in Layout(study).final):
        record.keep(calls.STAMPS)
    return status


def _snakemake(flags: list[str]) -> int:
    """Call the function behind Snakemake's command, so that our modules are loaded only once."""
    with importing():
        from snakemake.cli import main
    try:
        main(flags)
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def _lock(path: Path) -> bool:
    """Hold a lock that ends with the process, so that a killed run leaves nothing to unlock.

    Returns False on a file system without such locks, where Snakemake's own has to serve.
    """
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            return False
        raise InputError(
            f"{path.parents[1]}: is locked, as another run is already writing to it. Wait for that "
            "run to end, or give this study another 'output'."
        ) from None
    return True


def _translated(arguments: Sequence[str], output: Path) -> list[str]:
    """Restate paths for the output folder, and find the packaged profiles by name."""
    words = [w for a in arguments for w in (a.split("=", 1) if a.startswith(_PATH_FLAGS) else [a])]
    for n, word in enumerate(words):
        flag, path = words[n - 1] if n else "", Path(word)
        profile = packaged.WORKFLOW / "profiles" / word
        if word.startswith("-"):
            continue
        if flag in _PATH_FLAGS and (
            flag == "--report" or any(path.glob("*.yaml")) or path.is_file()
        ):
            words[n] = str(path.absolute())
        elif flag in _PATH_FLAGS and profile.is_dir():
            words[n] = str(profile)
        elif os.sep in word and path.resolve().is_relative_to(output):
            words[n] = str(path.resolve().relative_to(output))
    return words
