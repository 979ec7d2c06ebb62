"""Build the guided template of one region."""

from pathlib import Path
from typing import Any

from wmdrift.core import parallel
from wmdrift.core.correspondences import read_through
from wmdrift.core.errors import collect_warnings
from wmdrift.core.names import text_hash
from wmdrift.io import models, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_region
from wmdrift.io.nifti import load_warp
from wmdrift.methods.hdmm_guided import stored
from wmdrift.methods.hdmm_guided.align import Aligner, Member
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components

_CLUSTERED = 24  # participants are enough to place the components
# The weight of axes beside FA, for `plain` and `core`. Real people's axes agree less well.
_TILTS = 0.15


def fit(
    roi: str,
    origin: dict[str, Any],
    seed: int,
    iterations: int,
    smoothing: float,
    readout: str,
    reference_fa: Path,
    reference_labels: Path,
    maps: list[Path],
    from_reference: list[Path],
    model: Path,
    record: Path,
) -> None:
    region, steps = load_region(origin["region"], reference_labels, reference_fa), []

    def start(k: int) -> tuple[str, Member]:
        scan, warp = load_maps(maps[k]), load_warp(from_reference[k])
        return stored.identify(scan, warp), aligner.start(scan, warp)

    def watch(step: float) -> None:
        steps.append(step)
        print(f"{roi}: iteration {len(steps)} of {iterations}, step {step:.3f} mm", flush=True)

    with parallel.serial_blas(), collect_warnings() as notes:
        space = Space.average(region, map(load_warp, from_reference))
        pooling = 2 if readout == "plain" else 1  # the older read-outs keep their exact results
        aligner = Aligner(space, 1.0 if readout == "average" else _TILTS, pooling)
        points = space.lattice(region, origin["spacing"])
        checksums, started = zip(*parallel.each(start, range(len(maps))), strict=True)
        members, template = aligner.group(started, iterations, watch)
        some = sorted(range(len(maps)), key=lambda k: text_hash(origin["ids"][k]))[:_CLUSTERED]
        warps = {k: aligner.warp(members[k].affine, members[k].coefficients) for k in some}
        aligned = parallel.each(lambda k: read_through(load_maps(maps[k]), warps[k], points), some)
        components = Components.fit(
            points, aligned, origin["region"]["components"], smoothing, seed
        )
        if readout == "core":
            components = Cores.of(components, space, template)
        elif readout == "plain":
            components = Plain(**vars(components), spacing=origin["spacing"])
    arrays = stored.to_arrays(space, template, components, members, iterations) | {
        "pooling": pooling
    }
    models.save_model(model, "hdmm_guided", origin, list(checksums), arrays)
    stage = {"stage": "alignment", "components": len(components.centre), "objective": steps}
    history = {"quantity": "RMS step (mm)", "stages": [stage | {"converged": False}]}
    storage.write_json(record, history | {"warnings": [f"{roi}: {note}" for note in notes]})
