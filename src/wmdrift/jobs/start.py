"""Begin a Snakemake run: find its study, and start workers if it runs on a cluster's node."""

import atexit
import os
import re
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import yaml

from wmdrift import packaged
from wmdrift.core.errors import InputError, print_faults
from wmdrift.io.yaml_text import read_yaml
from wmdrift.jobs import workers
from wmdrift.study.load import load_study
from wmdrift.study.model import Study


def open_study(config: Mapping[str, Any], configfiles: Sequence[Any]) -> Study:
    """Load the study that Snakemake's `config` describes, or print its faults and exit.

    `config` may name a study file under `study`, or hold a study's keys itself. If it does neither,
    the example is loaded. Under `run` are the launcher's notes, which are no part of the study.
    """
    try:
        study = _load({key: value for key, value in config.items() if key != "run"}, configfiles)
        _require_submittable(study)
    except InputError as error:
        print_faults(error.faults)
        sys.exit(1)
    return study


def _load(overrides: dict[str, Any], configfiles: Sequence[Any]) -> Study:
    """Load the study file that the config refers to, with the config's other keys laid over it."""
    if "study" in overrides or "participants" not in overrides:
        file = Path(overrides.pop("study", packaged.EXAMPLE))
        return load_study(file, read_yaml(file) | overrides if overrides else None)
    for file in map(Path, reversed(configfiles)):
        # Snakemake has turned ids such as 007 into numbers, so the file is read again.
        parsed = yaml.safe_load(file.read_bytes())
        if parsed.get("participants") == overrides["participants"]:
            overrides = {key: value for key, value in overrides.items() if parsed.get(key) != value}
            return load_study(file, read_yaml(file) | overrides)
    return load_study(Path("Snakefile"), overrides)


@cache
def serve_submission() -> bool:
    """Say whether this Snakemake runs a cluster's submission, and if so start its workers."""
    if "--mode" not in sys.argv:
        return False
    options = _options()
    is_submission = str(options.mode).casefold().endswith("remote")
    if options.executor == "slurm-jobstep" and "--local-groupid" in sys.argv:
        _restart_locally()
    if is_submission and options.executor in (None, "local"):
        stack = ExitStack()
        atexit.register(stack.close)
        stack.enter_context(workers.serving())
    return is_submission


def _restart_locally() -> NoReturn:
    """Replace this Snakemake by one that runs the same group of jobs on the node's own cores.

    Slurm's plugin would run the jobs one at a time, each in a new Snakemake, and leave the other
    cores idle (https://github.com/snakemake/snakemake-executor-plugin-slurm/issues/469).
    """
    dropped = ("--executor", "--jobs")  # each with the value that follows it
    arguments = [
        word for before, word in pairwise(sys.argv) if word not in dropped and before not in dropped
    ]
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *arguments])


def _options() -> Namespace:
    """Return the options of the Snakemake command that is running."""
    from snakemake.cli import parse_args

    return parse_args(sys.argv[1:])[1]


def _require_submittable(study: Study) -> None:
    """Refuse names that a cluster's executor would paste, unescaped, into a shell command."""
    names = *study.participants, *study.settings["rois"], *study.analyses
    folders = str(study.output), str(packaged.WORKFLOW)
    unsafe = [name for name in names if re.search(r"[$`'\",]", name)]
    unsafe += [folder for folder in folders if re.search(r"[$`'\"]", folder)]
    if unsafe and _options().executor not in (None, "local", "dryrun", "touch"):
        raise InputError(
            *(
                f"{study.file}: the name {name} cannot be sent to a cluster, as it holds a quote, "
                "a comma or $. Rename it, or run on one machine."
                for name in unsafe
            )
        )
