"""The jobs of `hdmm`: building the template, and parcellating a participant's region."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import flatten
from wmdrift.core.errors import collect_warnings
from wmdrift.core.sources import code_hash
from wmdrift.fields.painting import Painter
from wmdrift.io import images, models, nifti
from wmdrift.methods.hdmm import Settings, em, template
from wmdrift.methods.hdmm.checkpoint import Checkpoint
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.progress import Progress
from wmdrift.methods.hdmm.readout import likeliest_components
from wmdrift.methods.hdmm.stored import Inputs, StoredModel
from wmdrift.methods.shared.stored import write_convergence


def fit(
    roi: str,
    origin: dict[str, Any],
    settings: dict[str, Any],
    points: list[Path],
    model: Path,
    record: Path,
) -> None:
    """Build one region's template from the builders' `points`, and write the model.

    `record` gets each stage's objective. A fit that was interrupted resumes from its checkpoint.
    """
    components = origin["region"]["components"]
    with parallel.serial_blas(), collect_warnings() as warnings:
        clouds, checksums = zip(*parallel.parallel_map(_load_cloud, points), strict=True)
        key = [code_hash("methods.hdmm.steps"), checksums, components, settings]
        checkpoint = Checkpoint(model.with_name("checkpoint.npz"), key)
        progress = Progress(f"{roi}: ")

        def watch(states: Sequence[em.State]) -> None:
            progress(states)
            checkpoint.save_if_due(states)

        fitted, poses, traces = template.build_template(
            clouds, components, Settings(**settings), watch=watch, resume=checkpoint.resume()
        )
    volume = np.mean([len(cloud) for cloud in clouds]) * origin["spacing"] ** 3
    arrays = fitted.to_arrays() | flatten("poses", poses) | {"volume": volume}
    models.save_model(model, "hdmm", origin, list(checksums), arrays)
    stages = [asdict(trace) for trace in traces]
    write_convergence(record, roi, "objective (nats per point)", stages, warnings)
    checkpoint.discard()


def _load_cloud(path: Path) -> tuple[Cloud, str]:
    """Return a builder's points as a cloud, and their checksum."""
    inputs = Inputs.load([path])
    return inputs.cloud, inputs.checksum()


def parcellate(who: str, model: Path, points: Path, fa: Path, parcellation: Path) -> None:
    """Give each voxel of a participant's region the number of its likeliest component, from 1."""
    stored = StoredModel(model)
    inputs, pose = stored.fit(who, points)
    component = likeliest_components(inputs.points, stored.model, pose)
    painter = Painter.near(inputs.points.position, images.open_volume(fa).grid)
    nifti.save_image(parcellation, painter.paint((component + 1).astype(np.int32)))
