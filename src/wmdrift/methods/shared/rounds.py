"""Building a template in rounds, each of which aligns every participant and then averages them.

Each task here reads and writes files, so a study can make it a job, and memory does not grow with
the cohort. `build` runs the same tasks on one machine.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from wmdrift.core.arrays import Arrays
from wmdrift.core.errors import InputError, collect_faults
from wmdrift.core.parallel import parallel_map, serial_blas, threads
from wmdrift.io import storage
from wmdrift.io.text import require_file
from wmdrift.methods.record import Options
from wmdrift.methods.registry import METHODS

ScanSource = Mapping[str, Any]  # `files` by column, and how they are to be read
OUTPUTS = ("template", "model", "convergence", "warps", "participants")
# With more threads than this, participants are processed one at a time, to bound the memory.
_MOST_PARALLEL_PARTICIPANTS = 4


class Rounds(Protocol):
    """The functions that a method's module `commands` must have. Rounds count from 1."""

    def prepare(self, source: ScanSource, options: Options) -> Arrays:
        """Read a participant's files into arrays, among which is the `volume` of the brain."""

    def start(self, scans: Mapping[str, Arrays], options: Options) -> Arrays:
        """Return the template that the first round aligns to."""

    def align(
        self, scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
    ) -> Arrays:
        """Return a participant's state after a round, with their share of the next template."""

    def update(
        self, template: Arrays, states: Iterable[Arrays], number: int, options: Options
    ) -> Arrays:
        """Return the template after a round."""

    def deliver(
        self, scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
    ) -> object:
        """Write a participant's maps, and their warp from the final template as warp.nii.gz.

        A participant who is not a builder has no `state`.
        """

    def publish(self, template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
        """Write the template's images, and return the record of its convergence."""


class _ScansOnDisk(Mapping[str, Arrays]):
    """A mapping from ids to prepared scans, each of which is opened only when it is asked for."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        self._paths = paths

    def __getitem__(self, who: str) -> Arrays:
        return storage.map_arrays(self._paths[who])

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def _commands(method: str) -> Rounds:
    return METHODS[method].module("commands")


def median_brain(scans: Mapping[str, Arrays]) -> str:
    """Return the id of the scan with the median brain volume. Ties are decided by the id."""
    return sorted(scans, key=lambda who: (float(scans[who]["volume"]), who))[len(scans) // 2]


def prepare(
    method: str, options: Options, scan_format: ScanSource, scan: Path, **files: Path
) -> None:
    """Read a participant's `files` as `scan_format` says, and write the arrays to `scan`."""
    storage.write_arrays(scan, _commands(method).prepare({**scan_format, "files": files}, options))


def start(method: str, options: Options, ids: Sequence[str], scans: list[Path], new: Path) -> None:
    """Write to `new` the template that the first round aligns to."""
    on_disk = _ScansOnDisk(dict(zip(ids, scans, strict=True)))
    storage.write_arrays(new, _commands(method).start(on_disk, options))


def align(
    method: str,
    options: Options,
    number: int,
    scan: Path,
    template: Path,
    new: Path,
    state: Path | None = None,
) -> None:
    """Align one participant in round `number`, from their last `state`, and write the `new` one."""
    scan_arrays = storage.read_arrays(scan)
    template_arrays = storage.read_arrays(template)
    last_state = storage.map_arrays(state) if state else None
    new_state = _commands(method).align(scan_arrays, template_arrays, last_state, number, options)
    storage.write_arrays(new, new_state)


def update(
    method: str, options: Options, number: int, template: Path, states: list[Path], new: Path
) -> None:
    """Combine the builders' `states` after round `number`, and write the `new` template."""
    old_template = storage.read_arrays(template)
    state_arrays = map(storage.read_arrays, states)
    storage.write_arrays(new, _commands(method).update(old_template, state_arrays, number, options))


def publish(method: str, options: Options, template: Path, folder: Path) -> None:
    """Write the final template to `folder`: its model, its images and its convergence."""
    arrays = storage.read_arrays(template)
    storage.write_arrays(folder / "model.npz", arrays | {"method": method})
    record = _commands(method).publish(arrays, options, folder)
    record = {"warnings": [], "step": "round", **record, "settings": options}
    storage.write_json(folder / "convergence.json", record)


def deliver(
    method: str,
    options: Options,
    scan: Path,
    template: Path,
    folder: Path,
    state: Path | None = None,
) -> None:
    """Write to `folder` one participant's warp from the final template, and their maps."""
    last_state = storage.map_arrays(state) if state else None
    template_arrays = load_template(template, method)
    _commands(method).deliver(
        storage.read_arrays(scan), template_arrays, last_state, options, folder
    )


@serial_blas()
def run(task: str, method: str, **arguments: Any) -> None:
    """Run the function that `task` names, as a job of a study."""
    tasks: dict[str, Callable[..., None]] = {
        "prepare": prepare,
        "start": start,
        "align": align,
        "update": update,
        "publish": publish,
        "deliver": deliver,
    }
    tasks[task](method, **arguments)


def is_template(path: Path) -> bool:
    """Say whether a path names a saved template, as an .npz file or a folder does."""
    return path.suffix == ".npz" or path.is_dir()


def load_template(path: Path, method: str) -> Arrays:
    """Read a saved template, given its model.npz or the folder that holds it."""
    path = path / "model.npz" if path.is_dir() else path
    require_file(path)
    arrays = storage.read_arrays(path)
    if str(arrays.get("method")) != method:
        raise InputError(
            f"{path}: is not a template of '{method}'. 'wmdrift template {method}' writes one."
        )
    return arrays


def read_pair(
    method: str, fixed: Path, moving: Path, read: Callable[[Path], Arrays]
) -> tuple[Arrays, Arrays]:
    """Return the fixed and the moving scan of a registration. The fixed one may be a template.

    If both are faulty, one error reports both.
    """
    faults: list[str] = []
    with collect_faults(faults):
        fixed_arrays = load_template(fixed, method) if is_template(fixed) else read(fixed)
    with collect_faults(faults):
        moving_arrays = read(moving)
    if faults:
        raise InputError(*faults)
    return fixed_arrays, moving_arrays


def build(
    method: str,
    sources: Mapping[str, ScanSource],
    out: Path,
    options: Options,
    deliveries: bool = True,
) -> None:
    """Build a template on this machine, and write it to `out`.

    With `deliveries`, each participant's warp is also written to `warps/<id>.nii.gz`, and their
    maps to `participants/<id>`.
    """
    ids = sorted(sources)
    round_count = options["rounds"]
    faults: list[str] = []
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".rounds-", dir=out) as scratch, serial_blas():
        template = Path(scratch, "template.npz")
        scans = {who: Path(scratch, f"scan{k}.npz") for k, who in enumerate(ids)}
        states = {who: Path(scratch, f"state{k}.npz") for k, who in enumerate(ids)}

        def run_for_everyone(task: Callable[..., None], *arguments: Any) -> None:
            apply = parallel_map if threads() <= _MOST_PARALLEL_PARTICIPANTS else map
            list(apply(lambda who: task(who, *arguments), ids))

        def prepare_participant(who: str) -> None:
            with collect_faults(faults):
                prepare(method, options, sources[who], scans[who], **sources[who]["files"])

        def align_participant(who: str, number: int) -> None:
            state = states[who] if number > 1 else None
            align(method, options, number, scans[who], template, states[who], state)

        def deliver_participant(who: str) -> None:
            folder = out / "participants" / who
            deliver(method, options, scans[who], out, folder, states[who])
            (out / "warps").mkdir(exist_ok=True)
            (folder / "warp.nii.gz").replace(out / "warps" / f"{who}.nii.gz")

        run_for_everyone(prepare_participant)
        if faults:
            raise InputError(*sorted(faults))
        start(method, options, ids, list(scans.values()), template)
        for number in range(1, round_count + 1):
            print(f"Round {number} of {round_count}", file=sys.stderr, flush=True)
            run_for_everyone(align_participant, number)
            update(method, options, number, template, list(states.values()), template)
        publish(method, options, template, out)
        if deliveries:
            run_for_everyone(deliver_participant)
