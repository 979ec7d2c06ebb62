"""Snakemake's logger for `wmdrift run`: a progress bar, and one plain message for each failure."""

import logging
import re
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase

from snakemake_logger_plugin_wmdrift.progress import Progress

_BAR = "{percentage:3.0f}%|{bar:20}| {desc} jobs, {elapsed} so far, about {remaining} left"
_PAUSE = 30  # seconds between the bar's lines, where there is no terminal to redraw
# The logs with warnings that `check` cannot give
_LATE_WARNINGS = re.compile(r"/(fit|quality|to_mni|export_values|project/[^/]+)\.log$")
_NOISE = re.compile(
    r"host:|Assuming|Building DAG|Using |Select jobs|Removing |Group jobs|Conda env|"
    r"Complete log|Elapsed|Shutting down|Exiting because|Will exit|"
    r"(Rule|Workflow)(Exception|Error):\s+(CalledProcess|At least)"
)
_NO_ROOM = "cannot write in {}: the disk is full. Make room there, and run again."


class LogHandler(LogHandlerBase):
    writes_to_stream, writes_to_file = True, False
    has_filter = has_formatter = True
    needs_rulegraph = False

    def __post_init__(self) -> None:
        self._jobs: dict[int, Any] = {}
        self._said: set[str] = set()
        self._bar: Any = None

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        if event == "job_info":
            self._jobs[record.jobid] = record.wildcards, record.log
            if self._bar:
                self._progress.start(record.jobid, record.rule_name)
        elif event == "run_info":
            self._start(record)
        elif event == "job_finished":
            self._finish(record.job_id)
        elif event == "job_error" and not record.indent:
            self._fail([vars(record)])
        elif event == "group_error":
            self._fail(record.job_error_info)
        elif event in (None, "error") and not _NOISE.match(text := record.getMessage()):
            if re.search(r"No space left|quota exceeded", text):
                self._say(f"error: {_NO_ROOM.format(Path.cwd())}")
            elif record.levelno > logging.INFO or not self.common_settings.quiet:
                self._say(text)

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            (self._bar.write if self._bar else print)(text, file=sys.stderr)

    def _start(self, record: Any) -> None:
        from tqdm import tqdm

        if not self.common_settings.quiet and hasattr(record, "stats"):
            self._say(record.getMessage())
            pause, end = (0.2, "") if sys.stderr.isatty() else (_PAUSE, "\n")
            style = {"bar_format": _BAR + end, "mininterval": pause, "smoothing": 0, "miniters": 0}
            counts = dict(record.stats)
            self._finished, self._planned = 0, counts.pop("total")
            self._progress = Progress(counts)
            self._bar = tqdm(total=1.0, desc=f"0 of {self._planned}", **style)

    def _finish(self, job: int) -> None:
        for log in self._jobs.pop(job, ({}, []))[1]:
            for warning in _lines(log, "warning: ") if _LATE_WARNINGS.search(log) else ():
                self._say(f"warning: {warning}")
        if self._bar:
            self._progress.finish(job)
            self._finished += 1
            is_over = self._finished == self._planned
            self._bar.set_description_str(f"{self._finished} of {self._planned}", refresh=False)
            self._bar.update(max((1.0 if is_over else self._progress.share()) - self._bar.n, 0))
            if is_over:
                self._bar.close()

    def _fail(self, jobs: list[dict[str, Any]]) -> None:
        """Tell why a job failed, or which of a group's did."""
        told = [(job, causes) for job in jobs if job["log"] and (causes := _causes(job["log"][0]))]
        unfinished = [job for job in jobs if job["log"] and Path(job["log"][0]).exists()]
        for job, causes in told or [((unfinished or jobs)[-1], [_guess(jobs[-1]["rule_msg"])])]:
            wildcards = self._jobs.get(job["jobid"], ({}, []))[0]
            who = f"participant '{wildcards['who']}': " if "who" in wildcards else ""
            log = "".join(f"; its log is {Path(name).absolute()}" for name in job["log"][:1])
            for cause in causes:
                self._say(f"error: {who}{cause} That was the step '{job['rule_name']}'{log}")


def _lines(log: str, mark: str) -> list[str]:
    with suppress(OSError):
        lines = Path(log).read_text("utf-8", "replace").splitlines()
        return [line.removeprefix(mark) for line in lines if line.startswith(mark)]
    return []


def _causes(log: str) -> list[str]:
    """Read why a job failed."""
    for text in _lines(log, "Ended by signal "):
        if (number := int(text.rstrip("."))) == signal.SIGKILL:
            return [
                "the job was killed, most likely for want of memory. Run with fewer --cores, or on "
                "a cluster raise its mem_mb."
            ]
        if number in (signal.SIGINT, signal.SIGTERM):
            return ["the job was stopped."]
        return [f"the job crashed ({signal.strsignal(number)}). Please report it, with the log."]
    return _lines(log, "error: ")


def _guess(message: str | None) -> str:
    """Give the cause of a failure that left none in its log."""
    if shutil.disk_usage(".").free < 2**20:
        return _NO_ROOM.format(Path.cwd())
    if "OUT_OF_MEMORY" in (message or ""):
        return "the job ran out of memory. Raise its mem_mb with --set-resources."
    return " ".join((message or "the job ended without saying why.").split())
