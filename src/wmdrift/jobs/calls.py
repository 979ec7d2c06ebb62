"""Turning a rule's files and settings into the call of a step."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from wmdrift.core.sources import code_hash
from wmdrift.folder import inputs
from wmdrift.jobs import workers

# Settings and file names go through standard input as JSON, so users' text is never a command
# and no list is too long for a command line.
STEP = "printf '%s\\n' {params.call:q} {params.files:q} | {params.python:q} {threads} {log:q}"
STEP_WITH_PROGRESS = STEP + " progress"


def step(name: str, /, *shared: Any, code: str = "", **settings: Any) -> dict[str, Any]:
    """Return the `params` of a rule that calls the function `wmdrift.<name>`.

    Its arguments are the rule's named inputs and outputs, any wildcard that it names, `settings`,
    and the entries of the mappings in `shared`. Each may be a function of the wildcards. An input
    named `a/b` becomes the entry `b` of the argument `a`. `code` is a module that the step imports
    by name, so that a change to it redoes the job too.
    """

    def call(w: Any) -> str:
        every = {key: value for part in shared for key, value in _at(part, w).items()}
        every |= {key: _at(value, w) for key, value in settings.items()}
        modules = filter(None, [name.rpartition(".")[0], code.format(**w)])
        return json.dumps({"step": name, "settings": every, "code": list(map(code_hash, modules))})

    def files(w: Any, input: Any, output: Any) -> str:
        named = {
            key: inputs.real(value) if isinstance(value, str) else list(map(inputs.real, value))
            for key, value in [*input.items(), *output.items()]
        }
        return json.dumps({"files": named, "outputs": list(output), "wildcards": dict(w.items())})

    # Snakemake redoes a job when a parameter changes, unless that parameter takes `input`.
    python = [sys.executable, "-IS", workers.__file__]
    return {"call": call, "files": files, "python": lambda w, input: python}


def nested(name: str, files: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Name files by participant and column, so that a step gets them that way."""
    return {f"{name}/{who}/{key}": path for who, own in files.items() for key, path in own.items()}


def _at(value: Any, wildcards: Any) -> Any:
    return value(wildcards) if callable(value) else value


def needs(
    memory: float,
    minutes: float,
    size: Callable[[Any], float] | None = None,
    per_unit: Iterable[float] = (0, 0),
) -> dict[str, Callable[..., int]]:
    """Return a rule's `resources`: a base in MB and minutes, and more `per_unit` of its `size`.

    Each retry asks for twice as much.
    """

    def amount(base: float, rate: float) -> Callable[..., int]:
        def ask(wildcards: Any, attempt: int) -> int:
            return math.ceil(base + rate * (size(wildcards) if size else 0)) * 2 ** (attempt - 1)

        return ask

    more_memory, more_minutes = per_unit
    return {"mem_mb": amount(memory, more_memory), "runtime": amount(minutes, more_minutes)}


def share(most: int, cores: int, rivals: int) -> int:
    """Divide one machine's cores, which its jobs use best apart. A cluster gives each its own."""
    return max(1, min(most, cores // rivals)) if workers.ADDRESS in os.environ else most
