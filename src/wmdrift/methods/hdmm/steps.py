"""The jobs of `hdmm`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import flatten
from wmdrift.core.errors import collect_warnings
from wmdrift.core.sources import code_hash
from wmdrift.fields.painting import Painter
from wmdrift.io import images, models, nifti, storage
from wmdrift.io.archives import load_points
from wmdrift.methods.hdmm import Settings, template
from wmdrift.methods.hdmm.checkpoint import Checkpoint
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.progress import Progress
from wmdrift.methods.hdmm.readout import likeliest_components
from wmdrift.methods.hdmm.stored import StoredModel, identify


def fit(
    roi: str,
    origin: dict[str, Any],
    settings: dict[str, Any],
    points: list[Path],
    model: Path,
    record: Path,
) -> None:
    """Build the HdMM template of one region."""
    components = origin["region"]["components"]
    with parallel.serial_blas(), collect_warnings() as notes:
        clouds, checksums = zip(*parallel.each(_laid_out, points), strict=True)
        key = [code_hash("methods.hdmm.steps"), checksums, components, settings]
        checkpoint = Checkpoint(model.with_name("checkpoint.npz"), key)
        progress = Progress(f"{roi}: ")

        def watch(states: Any) -> None:
            progress(states)
            checkpoint.offer(states)

        fitted, poses, traces = template.build_template(
            clouds, components, Settings(**settings), watch=watch, resume=checkpoint.resume()
        )
    volume = np.mean([len(cloud) for cloud in clouds]) * origin["spacing"] ** 3
    arrays = fitted.to_arrays() | flatten("poses", poses) | {"volume": volume}
    models.save_model(model, "hdmm", origin, list(checksums), arrays)
    history = {"quantity": "objective (nats per point)", "stages": list(map(asdict, traces))}
    storage.write_json(record, history | {"warnings": [f"{roi}: {note}" for note in notes]})
    checkpoint.discard()


def _laid_out(path: Path) -> tuple[Cloud, str]:
    cloud = Cloud.of(points := load_points(path))
    return cloud, identify(points, cloud)


def parcellate(who: str, model: Path, points: Path, fa: Path, parcellation: Path) -> None:
    """Give each voxel of a participant's region the number of its likeliest component, from 1."""
    stored = StoredModel(model)
    own, _, pose = stored.fit(who, points)
    component = likeliest_components(own, stored.model, pose)
    painter = Painter.near(own.position, images.open_volume(fa).grid)
    nifti.save_image(parcellation, painter.paint((component + 1).astype(np.int32)))
