"""Snakemake's command line for a study, and the two things that are asked of it."""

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
_SHARED: tuple[str, ...] = ("input-output", "persistence", "sources", "storage-local-copies")
_SHARED += ("software-deployment", "software-deployment-cache")
_QUESTIONS = re.compile(  # the options with which Snakemake answers, and runs no job
    r"dryrun|touch|lint|dag|d3dag|.*graph|.*summary|unlock|archive|containerize|print_compilation|"
    r"generate_unit_tests|(list|cleanup|delete)_.*|conda_.*_envs(_only)?|container_cleanup_images"
)


class CommandLine:
    """The user's `arguments`, restated for a run whose working directory is the `output` folder."""

    def __init__(self, file: Path, output: Path, arguments: Sequence[str]) -> None:
        self._file, self._words = file, _translated(arguments, output)
        if "--profile" not in self._words and "SNAKEMAKE_PROFILE" not in os.environ:
            self._words[:0] = [f"--profile={packaged.WORKFLOW / 'profiles' / 'local'}"]
        self.options = self._parse(self._words)[1]

    @property
    def runs_jobs(self) -> bool:
        is_question = any(
            _QUESTIONS.fullmatch(k) for k, given in vars(self.options).items() if given
        )
        only_reports = self.options.report and not self.options.report_after_run
        return not (is_question or only_reports or self.options.executor in ("dryrun", "touch"))

    @property
    def _names_status_command(self) -> bool:
        return any(word.startswith("--slurm-status-command") for word in self._words)

    def summary(self, targets: Sequence[str], wanted: list[str]) -> dict[str, Planned]:
        """Ask Snakemake about every output of some targets, and of those that the user named."""
        targets = [*targets, *self.options.targets]
        parser, options = self._parse(["--summary", "--nolock", "--cores=1", "--quiet=all"])
        options.config, options.rerun_triggers = self.options.config, self.options.rerun_triggers
        options.configfile = [self._config(targets, wanted), *(self.options.configfile or [])]
        options.targets, options.executor, options.logger = targets, "local", ["wmdrift"]
        with redirect_stdout(io.StringIO()) as table:
            if not cli.args_to_api(options, parser):
                raise InputError("Snakemake could not plan the run, for the reason above.")
        rows = (line.split("\t") for line in table.getvalue().split("\n")[1:] if line)
        return {
            name: Planned(log != "-", plan != "no update", status == "missing")
            for name, _, _, log, status, plan in rows
        }

    def run(self, wanted: list[str], locked: bool) -> int:
        parser, options = self._parse(self._words)
        options.configfile = [self._config(self._words, wanted), *(options.configfile or [])]
        options.rerun_incomplete, options.nolock = True, options.nolock or locked
        if self.runs_jobs and not (options.logger or options.verbose or options.printshellcmds):
            options.logger = ["wmdrift"]
        options.show_failed_logs |= not options.logger
        if options.executor in (None, "local") and not any(
            "--max-jobs-per" in w for w in self._words
        ):
            options.max_jobs_per_timespan = None  # it costs a timer for every job that has ever run
        if options.executor == "slurm" and not (self._names_status_command or _has_accounting()):
            options.slurm_status_command = "squeue"
        logging.raiseExceptions = False  # a full disk is told once, and not for each line of a log
        return int(not cli.args_to_api(options, parser))

    def _parse(self, words: list[str]) -> tuple[Any, Namespace]:
        # Snakemake's cache of sources is left out of what is shared, so it needs no home folder.
        snakefile = f"--snakefile={packaged.WORKFLOW / 'Snakefile'}"
        sys.argv[1:] = ["--shared-fs-usage", *_SHARED, snakefile, *words]
        with redirect_stderr(said := io.StringIO()):
            try:
                return cli.parse_args(sys.argv[1:])
            except (SystemExit, cli.WorkflowError, cli.CliException) as error:
                reason = said.getvalue().rpartition("error: ")[2] or error
                raise InputError(f"Snakemake's flags: {reason}") from None

    def _config(self, words: Sequence[str], wanted: list[str]) -> Path:
        """Write the file that names the study. Validation's cohorts are slow to declare."""
        validates = any(name in word for word in words for name in ("validation", "twin", "score"))
        notes = {"wanted": wanted, "validates": validates}
        text = json.dumps({"study": str(self._file), "run": notes})
        storage.keep_text(path := Path(".wmdrift", f"study-{text_hash(text):08x}.json"), text)
        return path


def _has_accounting() -> bool:
    """Say whether Slurm's `sacct` works. The plugin takes it to, wherever it is installed."""
    with suppress(OSError):
        return not subprocess.run(
            ["sacct", "-nX", "--starttime=now"], capture_output=True
        ).returncode
    return False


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
