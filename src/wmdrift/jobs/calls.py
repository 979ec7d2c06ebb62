"""Turning a rule's files and settings into the call of a step."""

import hashlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from wmdrift.io.stamps import code_hash, stamp
from wmdrift.jobs import client

# Settings and file names go through standard input as JSON, so users' text is never a command
# and no list is too long for a command line.
_CALL = (
    "printf '%s\\n' {params.settings:q} {params.files:q} {params.wildcards:q} | "
    "{params.client:q} {params.step} {threads}"
)
STEP = _CALL + " > {log:q} 2>&1"
STEP_WITH_PROGRESS = _CALL + " 2>&1 | tee {log:q}"

_LINKS = Path(".wmdrift", "links")
_users_files: dict[str, Path] = {}
STAMPS: dict[Path, list[int] | None] = {}  # of those files, when a rule first named them


def given(path: Path) -> str:
    """Name a user's file for Snakemake, which would take braces in a path for wildcards."""
    name = os.path.relpath(path.parent.resolve() / path.name)
    if "{" in name or "}" in name:
        link = _LINKS / hashlib.sha256(os.fsencode(path)).hexdigest()[:24]
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(path)
        name = str(link)
    _users_files[name] = path
    if path not in STAMPS:
        STAMPS[path] = stamp(path)
    return name


def step(name: str, /, *shared: Any, code: str = "", **settings: Any) -> dict[str, Any]:
    """Return the `params` of a rule that calls the function `wmdrift.<name>`.

    Its arguments are the rule's named inputs and outputs, any wildcard that it names, `settings`,
    and the entries of the mappings in `shared`. Each may be a function of the wildcards. An input
    named `a/b` becomes the entry `b` of the argument `a`. `code` is a module that the step imports
    by name, so that a change to it redoes the job too.
    """
    stamped: dict[Any, list[Any]] = {}

    def encoded(w: Any) -> str:
        every = {key: value for part in shared for key, value in _at(part, w).items()}
        return json.dumps(every | {key: _at(value, w) for key, value in settings.items()})

    def files(w: Any, input: Any, output: Any) -> str:
        stamped[tuple(w)] = [STAMPS[_users_files[one]] for one in input if one in _users_files]
        named = [*input.items(), *output.items()]
        return json.dumps(
            {k: _real(v) if isinstance(v, str) else list(map(_real, v)) for k, v in named}
        )

    def source(w: Any) -> str:
        return "".join(map(code_hash, filter(None, [name.rpartition(".")[0], code.format(**w)])))

    # Snakemake redoes a job when a parameter changes, unless that parameter takes `input`. So the
    # stamps of users' files are noted by one that does, and handed over by the next.
    return {
        "step": lambda w: name,
        "code": source,
        "settings": encoded,
        "files": files,
        "stamps": lambda w: json.dumps(stamped[tuple(w)]),
        "wildcards": lambda w, input: json.dumps(dict(w.items())),
        "client": lambda w, input: [sys.executable, "-IS", client.__file__],
    }


def nested(name: str, files: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Name files by participant and column, so that a step gets them that way."""
    return {f"{name}/{who}/{key}": path for who, own in files.items() for key, path in own.items()}


def _at(value: Any, wildcards: Any) -> Any:
    return value(wildcards) if callable(value) else value


def _real(name: str) -> str:
    return str(_users_files.get(str(name), name))


def needs(
    memory: float,
    minutes: float,
    size: Callable[[Any], float] | None = None,
    per_unit: Iterable[float] = (0, 0),
    first: Callable[[], None] = lambda: None,
) -> dict[str, Callable[..., int]]:
    """Return a rule's `resources`: a base in MB and minutes, and more `per_unit` of its `size`.

    Each retry asks for twice as much. `first` is called before any job is given resources.
    """

    def amount(base: float, rate: float) -> Callable[..., int]:
        def ask(wildcards: Any, attempt: int) -> int:
            first()
            return math.ceil(base + rate * (size(wildcards) if size else 0)) * 2 ** (attempt - 1)

        return ask

    more_memory, more_minutes = per_unit
    return {"mem_mb": amount(memory, more_memory), "runtime": amount(minutes, more_minutes)}


def share(most: int, workflow: Any, rivals: int) -> int:
    """Divide one machine's cores, which its jobs use best apart. A cluster gives each its own."""
    local = client.ADDRESS in os.environ
    return max(1, min(most, workflow.cores // rivals)) if local else most


def group(w: Any, name: str) -> str:
    """Name a group within a job's pool. One that spanned pools could have to wait for itself."""
    return w.pool.replace("/", "_") + name
