"""Turn a rule's files and settings into the call of a step, and state the rule's resources."""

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

    The function gets the rule's named inputs and outputs, any wildcard that it names, `settings`,
    and the entries of the mappings in `shared`. Each may be a function of the wildcards. An input
    named `a/b` becomes the entry `b` of the argument `a`. `code` is a module that the step imports
    by name, so that a change to it redoes the job too.
    """

    def call(w: Any) -> str:
        arguments = {
            key: value for mapping in shared for key, value in _evaluate(mapping, w).items()
        }
        arguments |= {key: _evaluate(value, w) for key, value in settings.items()}
        modules = filter(None, [name.rpartition(".")[0], code.format(**w)])
        return json.dumps(
            {"step": name, "settings": arguments, "code": list(map(code_hash, modules))}
        )

    def files(w: Any, input: Any, output: Any) -> str:
        paths = {key: _real_paths(value) for key, value in [*input.items(), *output.items()]}
        return json.dumps({"files": paths, "outputs": list(output), "wildcards": dict(w.items())})

    # Snakemake redoes a job when a parameter changes, unless that parameter takes `input`.
    python = [sys.executable, "-IS", workers.__file__]
    return {"call": call, "files": files, "python": lambda w, input: python}


def nested(name: str, files: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Return inputs named `name/who/column`, which a step gets as `name[who][column]`."""
    return {
        f"{name}/{who}/{column}": path
        for who, by_column in files.items()
        for column, path in by_column.items()
    }


def _real_paths(names: str | Iterable[str]) -> str | list[str]:
    """Return the path or paths that a step should open for one named input or output."""
    if isinstance(names, str):
        return inputs.real_path(names)
    return list(map(inputs.real_path, names))


def _evaluate(value: Any, wildcards: Any) -> Any:
    """Return a value, or its result for the job's wildcards if it is a function."""
    return value(wildcards) if callable(value) else value


def needs(
    memory: float,
    minutes: float,
    size: Callable[[Any], float] | None = None,
    per_unit: Iterable[float] = (0, 0),
) -> dict[str, Callable[..., int]]:
    """Return a rule's `resources`, from a base `memory` in MB and a base time in `minutes`.

    `per_unit` has the MB and minutes to add for each unit of `size`, which is a function of the
    wildcards. Each retry asks for twice as much.
    """

    def amount(base: float, rate: float) -> Callable[..., int]:
        def ask(wildcards: Any, attempt: int) -> int:
            units = size(wildcards) if size else 0
            return math.ceil(base + rate * units) * 2 ** (attempt - 1)

        return ask

    memory_per_unit, minutes_per_unit = per_unit
    return {"mem_mb": amount(memory, memory_per_unit), "runtime": amount(minutes, minutes_per_unit)}


def share(max_threads: int, cores: int, concurrent_jobs: int) -> int:
    """Return a job's threads: its share of this machine's `cores`, up to `max_threads`.

    Jobs use one machine best when they run side by side. Where no workers are served, as when
    jobs are submitted to a cluster, which gives each its own cores, a job asks for `max_threads`.
    """
    if workers.ADDRESS not in os.environ:
        return max_threads
    return max(1, min(max_threads, cores // concurrent_jobs))
