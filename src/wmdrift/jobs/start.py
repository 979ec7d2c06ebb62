"""What a Snakemake run does first: finding its study, and starting workers on a cluster's node."""

import atexit
import re
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from wmdrift import packaged
from wmdrift.core.errors import InputError, print_faults
from wmdrift.io.yaml_text import read_yaml
from wmdrift.jobs import workers
from wmdrift.study.load import load_study
from wmdrift.study.model import Study


def open_study(config: Mapping[str, Any], configfiles: Sequence[Any]) -> Study:
    """Load the study that `config` names under `study`, or is itself, or else the example.

    Under `run` are the launcher's own notes, which are no part of the study.
    """
    try:
        study = _load({key: value for key, value in config.items() if key != "run"}, configfiles)
        _require_submittable(study)
    except InputError as error:
        print_faults(error.faults)
        sys.exit(1)
    return study


def _load(changes: dict[str, Any], configfiles: Sequence[Any]) -> Study:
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


@cache
def serve_submission() -> bool:
    """Say whether this Snakemake runs a cluster's submission. If so, its steps share workers."""
    if "--mode" not in sys.argv:
        return False
    options = _options()
    is_submission = str(options.mode).casefold().endswith("remote")
    if is_submission and options.executor in (None, "local"):
        atexit.register((stack := ExitStack()).close)
        stack.enter_context(workers.serving())
    return is_submission


def _options() -> Namespace:
    from snakemake.cli import parse_args

    return parse_args(sys.argv[1:])[1]


def _require_submittable(study: Study) -> None:
    """Stop before an executor pastes names into a shell command, as Snakemake's do unescaped."""
    named = *study.participants, *study.settings["rois"], *study.analyses
    names = [n for n in named if re.search(r"[$`'\",]", n)]
    names += [str(p) for p in (study.output, packaged.WORKFLOW) if re.search(r"[$`'\"]", str(p))]
    if names and _options().executor not in (None, "local", "dryrun", "touch"):
        raise InputError(
            *(
                f"{study.file}: the name {name} cannot be sent to a cluster, as it holds a quote, "
                "a comma or $. Rename it, or run on one machine."
                for name in names
            )
        )
