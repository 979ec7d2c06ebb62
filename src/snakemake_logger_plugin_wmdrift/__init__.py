"""This logger shows a progress bar for `wmdrift run`, and a plain message for each failure."""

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

_BAR_FORMAT = "{percentage:3.0f}%|{bar:20}| {desc} jobs, {elapsed} so far, about {remaining} left"
_SECONDS_BETWEEN_LINES = 30  # of the bar, where there is no terminal to redraw
# These logs may hold warnings that `wmdrift check` cannot give in advance.
_LATE_WARNINGS = re.compile(r"/(fit|quality|to_mni|export_values|project/[^/]+)\.log$")
# These messages of Snakemake's are not shown.
_NOISE = re.compile(
    r"host:|Assuming|Building DAG|Using |Select jobs|Removing |Group jobs|Conda env|"
    r"Complete log|Elapsed|Shutting down|Exiting because|Will exit|"
    r"(Rule|Workflow)(Exception|Error):\s+(CalledProcess|At least)"
)
_DISK_FULL = "cannot write in {}: the disk is full. Make room there, and run again."


class LogHandler(LogHandlerBase):
    """This handler turns Snakemake's log records into the bar, warnings and errors."""

    writes_to_stream = True
    writes_to_file = False
    has_filter = has_formatter = True
    needs_rulegraph = False

    def __post_init__(self) -> None:
        self._jobs: dict[int, Any] = {}  # the wildcards and the logs of each running job
        self._printed: set[str] = set()
        self._bar: Any = None

    def emit(self, record: Any) -> None:
        """Handle one of Snakemake's records, according to its event."""
        event = getattr(record, "event", None)
        if event == "job_info":
            self._jobs[record.jobid] = record.wildcards, record.log
            if self._bar:
                self._progress.start(record.jobid, record.rule_name)
        elif event == "run_info":
            self._start_bar(record)
        elif event == "job_finished":
            self._finish(record.job_id)
        elif event == "job_error" and not record.indent:
            self._report_failure([vars(record)])
        elif event == "group_error":
            self._report_failure(record.job_error_info)
        elif event in (None, "error") and not _NOISE.match(text := record.getMessage()):
            if re.search(r"No space left|quota exceeded", text):
                self._print_once(f"error: {_DISK_FULL.format(Path.cwd())}")
            elif record.levelno > logging.INFO or not self.common_settings.quiet:
                self._print_once(text)

    def _print_once(self, text: str) -> None:
        if text not in self._printed:
            self._printed.add(text)
            # A terminal's bar is redrawn below the text. In a file, that would repeat its line.
            write = self._bar.write if self._bar and sys.stderr.isatty() else print
            write(text, file=sys.stderr)

    def _start_bar(self, record: Any) -> None:
        """Print Snakemake's table of planned jobs, and open the progress bar."""
        from tqdm import tqdm

        if not self.common_settings.quiet and hasattr(record, "stats"):
            self._print_once(record.getMessage())
            interval, end = (0.2, "") if sys.stderr.isatty() else (_SECONDS_BETWEEN_LINES, "\n")
            style = {
                "bar_format": _BAR_FORMAT + end,
                "mininterval": interval,
                "smoothing": 0,
                "miniters": 0,
            }
            counts = dict(record.stats)
            self._finished = 0
            self._planned = counts.pop("total")
            self._progress = Progress(counts)
            self._bar = tqdm(total=1.0, desc=f"0 of {self._planned}", **style)

    def _finish(self, job: int) -> None:
        """Print the late warnings of a job that has finished, and advance the bar."""
        _, logs = self._jobs.pop(job, ({}, []))
        for log in filter(_LATE_WARNINGS.search, logs):
            for warning in _lines_after(log, "warning: "):
                self._print_once(f"warning: {warning}")
        if self._bar:
            self._progress.finish(job)
            self._finished += 1
            is_over = self._finished == self._planned
            self._bar.set_description_str(f"{self._finished} of {self._planned}", refresh=False)
            share_done = 1.0 if is_over else self._progress.share()
            self._bar.update(max(share_done - self._bar.n, 0))
            if is_over:
                self._bar.close()

    def _report_failure(self, jobs: list[dict[str, Any]]) -> None:
        """Print why a job failed, or which jobs of a group did.

        If no log gives a cause, a guess is printed for the last job that had begun its log.
        """
        with_log = [job for job in jobs if job["log"]]
        failures = [(job, causes) for job in with_log if (causes := _causes_in_log(job["log"][0]))]
        if not failures:
            begun = [job for job in with_log if Path(job["log"][0]).exists()]
            last_job = begun[-1] if begun else jobs[-1]
            failures = [(last_job, [_guess_cause(jobs[-1]["rule_msg"])])]
        for job, causes in failures:
            wildcards, _ = self._jobs.get(job["jobid"], ({}, []))
            who = f"participant '{wildcards['who']}': " if "who" in wildcards else ""
            log = f"; its log is {Path(job['log'][0]).absolute()}" if job["log"] else ""
            for cause in causes:
                self._print_once(f"error: {who}{cause} That was the step '{job['rule_name']}'{log}")


def _lines_after(log: str, prefix: str) -> list[str]:
    """Return the rest of each line of a log that starts with `prefix`, or [] without a log."""
    with suppress(OSError):
        lines = Path(log).read_text("utf-8", "replace").splitlines()
        return [line.removeprefix(prefix) for line in lines if line.startswith(prefix)]
    return []


def _causes_in_log(log: str) -> list[str]:
    """Return why a job failed: the signal that ended it, or else the errors in its log."""
    for text in _lines_after(log, "Ended by signal "):
        number = int(text.rstrip("."))
        if number == signal.SIGKILL:
            return [
                "the job was killed, most likely for want of memory. Run with fewer --cores, or on "
                "a cluster raise its mem_mb."
            ]
        if number in (signal.SIGINT, signal.SIGTERM):
            return ["the job was stopped."]
        return [f"the job crashed ({signal.strsignal(number)}). Please report it, with the log."]
    return _lines_after(log, "error: ")


def _guess_cause(message: str | None) -> str:
    """Return the likely cause of a failure that left none in its log."""
    if shutil.disk_usage(".").free < 2**20:
        return _DISK_FULL.format(Path.cwd())
    if "OUT_OF_MEMORY" in (message or ""):
        return "the job ran out of memory. Raise its mem_mb with --set-resources."
    return " ".join((message or "the job ended without saying why.").split())
