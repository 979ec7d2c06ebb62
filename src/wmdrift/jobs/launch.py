"""`wmdrift run` checks the study, tidies its output folder, and runs Snakemake there."""

import errno
import fcntl
import json
import os
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from snakemake_logger_plugin_wmdrift.progress import DURATIONS
from wmdrift.core.errors import WARNING, InputError, collect_warnings, print_faults
from wmdrift.folder.tidy import Planned, tidied
from wmdrift.jobs import workers
from wmdrift.jobs.commandline import CommandLine
from wmdrift.jobs.durations import expected_seconds
from wmdrift.study.check import check_study
from wmdrift.study.model import Study


def run_study(file: Path, arguments: Sequence[str]) -> int:
    """Run a study with the user's targets and Snakemake flags, and return the exit status."""
    study = check_study(file, remember=True)
    for word in arguments:
        study.require_target(word)
    command = CommandLine(file, study.output, arguments)
    os.chdir(study.output)
    if not command.runs_jobs:
        return command.run([], locked=False)
    os.environ[DURATIONS] = json.dumps(expected_seconds(study))
    locked = _lock(study.output / ".wmdrift" / "lock")
    saved_models = [os.path.relpath(path.resolve()) for path in study.models.values()]
    with ExitStack() as stack:
        if command.options.executor in (None, "local"):
            stop_jobs = stack.enter_context(workers.serving())
            _stop_on_signals(stop_jobs)
        else:
            _stop_on_signals(lambda: None)
        with collect_warnings() as warnings:
            to_remake = stack.enter_context(tidied(partial(_plan, study, command), saved_models))
        print_faults(warnings, WARNING)
        return command.run(to_remake, locked)


def _plan(
    study: Study, command: CommandLine, optional_targets: set[str], to_remake: list[str]
) -> dict[str, Planned]:
    """Return the state of each output of `all`, and of the optional targets still possible."""
    targets = ["all"]
    for target in optional_targets:
        with suppress(InputError):
            study.require_target(target)
            targets.append(target)
    return command.summary(targets, to_remake)


def _stop_on_signals(stop_jobs: Callable[[], None]) -> None:
    """End the run at once on SIGTERM, where Snakemake would wait for its jobs, and on Ctrl-C."""
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end)  # which works whatever handler Snakemake sets
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGUSR1, signal.default_int_handler)

    def watch() -> None:
        while (number := os.read(read_end, 1)[0]) not in (signal.SIGTERM, signal.SIGINT):
            pass
        if number == signal.SIGTERM:  # on an interrupt, Snakemake cancels a cluster's jobs
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)
        stop_jobs()

    threading.Thread(target=watch, daemon=True).start()


def _lock(path: Path) -> bool:
    """Take a lock that ends with the process, so that a killed run leaves nothing to unlock.

    Return True if it was taken, and False on a file system without such locks, where Snakemake's
    own lock has to serve.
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
