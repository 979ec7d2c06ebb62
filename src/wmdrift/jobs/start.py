"""Finding the study that a Snakemake run is for, and summing up the run."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from wmdrift import packaged
from wmdrift.core.errors import ERROR, WARNING, InputError, print_faults
from wmdrift.io.yaml_text import read_yaml
from wmdrift.study.load import load_study
from wmdrift.study.model import Study


def open_study(config: Mapping[str, Any], configfiles: Sequence[Any]) -> Study:
    """Load the study that `config` names under `study`, or is itself, or else the example."""
    changes = dict(config)
    try:
        if "study" in changes or "participants" not in changes:
            file = Path(changes.pop("study", packaged.EXAMPLE))
            return load_study(file, read_yaml(file) | changes if changes else None)
        for file in map(Path, reversed(configfiles)):
            # Snakemake has turned ids such as 007 into numbers, so the file is read again.
            parsed = yaml.safe_load(file.read_bytes())
            if parsed.get("participants") == changes["participants"]:
                changes = {key: value for key, value in changes.items() if parsed.get(key) != value}
                return load_study(file, read_yaml(file) | changes)
        return load_study(Path("Snakefile"), changes)
    except InputError as error:
        print_faults(error.faults)
        sys.exit(1)


def on_first_job(workflow: Any, study: Study) -> Callable[[], None]:
    """Return what must be done once the executor is known, and before it gets a job.

    This stands in for `onstart`, which Snakemake ignores in a module.
    """

    @cache
    def once() -> None:
        _require_submittable(workflow, study)
        _calm(workflow)

    return once


def _calm(workflow: Any) -> None:
    """Lift Snakemake's default limit of 100 job starts a second; keep any that a user has set.

    The limit wakes the scheduler once a second for every job that has ever finished, which
    takes most of a core after a few hundred. If Snakemake has changed, the limit just stays.
    """
    with suppress(AttributeError):
        limit = workflow.scheduling_settings.max_jobs_per_timespan
        if (limit.max_jobs, limit.timespan) == (100, 1):
            workflow.scheduling_settings.max_jobs_per_timespan = None
            workflow.scheduler.job_rate_limiter = None


def _require_submittable(workflow: Any, study: Study) -> None:
    """Stop before an executor pastes names into a shell command, as Snakemake's do unescaped."""
    if not getattr(workflow, "non_local_exec", True):  # if Snakemake has changed, assume so
        return
    names = [
        name
        for name in (*study.participants, *study.settings["rois"])
        if re.search(r"[$`'\",]", name)
    ]
    names += [
        str(path) for path in (study.output, packaged.WORKFLOW) if re.search(r"[$`'\"]", str(path))
    ]
    if names:
        print_faults(
            f"{study.file}: the name {name} cannot be sent to a cluster, as it holds a quote, "
            "a comma or $. Rename it, or run on one machine."
            for name in names
        )
        sys.exit(1)


def repeat_problems(logs: Path, since: float) -> None:
    """Print, below Snakemake's own output, the errors of this run's steps and its late warnings.

    Warnings about single scans were printed when they were checked, and are in the report.
    """
    fresh = [log for log in logs.rglob("*.log") if log.stat().st_mtime >= since]
    late = [log for log in fresh if log.stem in ("fit", "quality", "to_mni")]
    for mark, sources in ((WARNING, late), (ERROR, fresh)):
        lines = (line for log in sources for line in log.read_text("utf-8", "replace").splitlines())
        print_faults([line.removeprefix(mark) for line in lines if line.startswith(mark)], mark)
