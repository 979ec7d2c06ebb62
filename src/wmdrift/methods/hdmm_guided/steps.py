"""The job of `hdmm_guided`, which builds the template of one region."""

from pathlib import Path
from typing import Any

from wmdrift.core import parallel
from wmdrift.core.correspondences import read_through
from wmdrift.core.errors import collect_warnings
from wmdrift.core.names import text_hash
from wmdrift.io import models
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_region
from wmdrift.io.nifti import load_warp
from wmdrift.methods.hdmm_guided import stored
from wmdrift.methods.hdmm_guided.align import Aligner, Participant
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.readout import Average
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components
from wmdrift.methods.shared.stored import write_convergence

_MOST_CLUSTERED = 24  # so many builders are enough to place the components
# The weight of axes beside FA, for `plain` and `core`. Real people's axes agree less well.
_AXIS_WEIGHT = 0.15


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
    """Align the builders in one region, place the components, and write the model.

    `record` gets the RMS step of each iteration of the alignment.
    """
    region = load_region(origin["region"], reference_labels, reference_fa)
    rms_steps: list[float] = []

    def start(k: int) -> tuple[str, Participant]:
        inputs = stored.Inputs.load([maps[k], from_reference[k]])
        return inputs.checksum(), aligner.start(inputs.maps, inputs.from_reference)

    def watch(step: float) -> None:
        rms_steps.append(step)
        print(f"{roi}: iteration {len(rms_steps)} of {iterations}, step {step:.3f} mm", flush=True)

    with parallel.serial_blas(), collect_warnings() as warnings:
        space = Space.average(region, map(load_warp, from_reference))
        pooling = 2 if readout == "plain" else 1  # the older read-outs keep their exact results
        aligner = Aligner(space, 1.0 if readout == "average" else _AXIS_WEIGHT, pooling)
        points = space.lattice(region, origin["spacing"])
        checksums, started = zip(*parallel.parallel_map(start, range(len(maps))), strict=True)
        builders, site_model = aligner.fit_group(started, iterations, watch)

        # The hash of an id picks the same builders whatever the order of the sheet.
        by_hash = sorted(range(len(maps)), key=lambda k: text_hash(origin["ids"][k]))
        clustered = by_hash[:_MOST_CLUSTERED]
        warps = {k: aligner.warp(builders[k].affine, builders[k].coefficients) for k in clustered}
        aligned = parallel.parallel_map(
            lambda k: read_through(load_maps(maps[k]), warps[k], points), clustered
        )
        placed = Components.fit(points, aligned, origin["region"]["components"], smoothing, seed)
        components: Average
        if readout == "core":
            components = Cores.of(placed, space, site_model)
        elif readout == "plain":
            components = Plain(**vars(placed), spacing=origin["spacing"])
        else:
            components = Average(**vars(placed))
    arrays = stored.to_arrays(space, site_model, readout, components, builders, iterations, pooling)
    models.save_model(model, "hdmm_guided", origin, list(checksums), arrays)
    stage = {
        "stage": "alignment",
        "components": len(components.centre),
        "objective": rms_steps,
        "converged": False,
    }
    write_convergence(record, roi, "RMS step (mm)", [stage], warnings)
