"""Build Snakemake's command line for a study, and use it to get a summary or to run the study."""

import io
import json
import logging
import os
import re
import subprocess
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from snakemake import cli

from wmdrift import packaged
from wmdrift.core.errors import InputError
from wmdrift.core.names import text_hash
from wmdrift.folder.tidy import Planned
from wmdrift.io import storage

_PATH_FLAGS = ("--profile", "--workflow-profile", "--report")
_SHARED_FS_USAGE = (
    "input-output",
    "persistence",
    "sources",
    "storage-local-copies",
    "software-deployment",
    "software-deployment-cache",
)
_NO_JOB_OPTIONS = re.compile(  # the options with which Snakemake runs no job
    r"dryrun|touch|lint|dag|d3dag|.*graph|.*summary|unlock|archive|containerize|print_compilation|"
    r"generate_unit_tests|(list|cleanup|delete)_.*|conda_.*_envs(_only)?|container_cleanup_images"
)


class CommandLine:
    """This holds the user's `arguments`, restated for a run within the `output` folder."""

    def __init__(self, file: Path, output: Path, arguments: Sequence[str]) -> None:
        self._file = file
        self._words = _with_paths_restated(arguments, output)
        if "--profile" not in self._words and "SNAKEMAKE_PROFILE" not in os.environ:
            self._words.insert(0, f"--profile={packaged.WORKFLOW / 'profiles' / 'local'}")
        self.options = self._parse(self._words)[1]

    @property
    def runs_jobs(self) -> bool:
        """Whether Snakemake will run jobs, which it does not for a dry run or a report."""
        has_no_job_option = any(
            _NO_JOB_OPTIONS.fullmatch(option)
            for option, value in vars(self.options).items()
            if value
        )
        only_reports = self.options.report and not self.options.report_after_run
        return not (
            has_no_job_option or only_reports or self.options.executor in ("dryrun", "touch")
        )

    @property
    def _names_status_command(self) -> bool:
        return any(word.startswith("--slurm-status-command") for word in self._words)

    def summary(self, targets: Sequence[str], to_remake: list[str]) -> dict[str, Planned]:
        """Return Snakemake's state of every output of `targets` and of the user's targets.

        The files in `to_remake` count as inputs of the target `all`.
        """
        targets = [*targets, *self.options.targets]
        parser, options = self._parse(["--summary", "--nolock", "--cores=1", "--quiet=all"])
        options.config = self.options.config
        options.rerun_triggers = self.options.rerun_triggers
        options.configfile = [
            self._write_config(targets, to_remake),
            *(self.options.configfile or []),
        ]
        options.targets = targets
        options.executor = "local"
        options.logger = ["wmdrift"]
        with redirect_stdout(io.StringIO()) as table:
            if not cli.args_to_api(options, parser):
                raise InputError("Snakemake could not plan the run, for the reason above.")
        rows = (line.split("\t") for line in table.getvalue().split("\n")[1:] if line)
        return {
            name: Planned(
                remembered=log != "-", pending=plan != "no update", lost=status == "missing"
            )
            for name, _, _, log, status, plan in rows
        }

    def run(self, to_remake: list[str], locked: bool) -> int:
        """Run Snakemake, and return 0 if it succeeds and 1 if it fails.

        The files in `to_remake` count as inputs of the target `all`. `locked` says that wmdrift
        holds its own lock, so that Snakemake needs none.
        """
        parser, options = self._parse(self._words)
        options.configfile = [
            self._write_config(self._words, to_remake),
            *(options.configfile or []),
        ]
        options.rerun_incomplete = True
        options.nolock = options.nolock or locked
        if self.runs_jobs and not (options.logger or options.verbose or options.printshellcmds):
            options.logger = ["wmdrift"]
        options.show_failed_logs |= not options.logger
        limits_job_rate = any("--max-jobs-per" in word for word in self._words)
        if options.executor in (None, "local") and not limits_job_rate:
            options.max_jobs_per_timespan = None  # it costs a timer for every job that has ever run
        if options.executor == "slurm" and not (self._names_status_command or _has_accounting()):
            options.slurm_status_command = "squeue"
        logging.raiseExceptions = False  # report a full disk once, not for each line of a log
        return 0 if cli.args_to_api(options, parser) else 1

    def _parse(self, words: list[str]) -> tuple[Any, Namespace]:
        """Return Snakemake's parser and its options for `words`, which also go in `sys.argv`."""
        # Snakemake's cache of sources is left out of what is shared, so it needs no home folder.
        snakefile = f"--snakefile={packaged.WORKFLOW / 'Snakefile'}"
        sys.argv[1:] = ["--shared-fs-usage", *_SHARED_FS_USAGE, snakefile, *words]
        with redirect_stderr(stderr := io.StringIO()):
            try:
                return cli.parse_args(sys.argv[1:])
            except (SystemExit, cli.WorkflowError, cli.CliException) as error:
                reason = stderr.getvalue().rpartition("error: ")[2] or error
                raise InputError(f"Snakemake's flags: {reason}") from None

    def _write_config(self, words: Sequence[str], to_remake: list[str]) -> Path:
        """Write the config file that names the study, and return its path.

        It also says whether `words` ask for validation, whose cohorts are slow to declare.
        """
        validates = any(name in word for word in words for name in ("validation", "twin", "score"))
        notes = {"to_remake": to_remake, "validates": validates}
        text = json.dumps({"study": str(self._file), "run": notes})
        path = Path(".wmdrift", f"study-{text_hash(text):08x}.json")
        storage.write_text_if_changed(path, text)
        return path


def _has_accounting() -> bool:
    """Say whether Slurm's `sacct` works, as Snakemake's plugin assumes wherever it is installed."""
    with suppress(OSError):
        process = subprocess.run(["sacct", "-nX", "--starttime=now"], capture_output=True)
        return process.returncode == 0
    return False


def _with_paths_restated(arguments: Sequence[str], output: Path) -> list[str]:
    """Return the arguments with their paths made valid from within the output folder.

    The name of a packaged profile is replaced by its path.
    """
    words = []
    for argument in arguments:
        words += argument.split("=", 1) if argument.startswith(_PATH_FLAGS) else [argument]
    for n, word in enumerate(words):
        flag = words[n - 1] if n else ""
        path = Path(word)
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
