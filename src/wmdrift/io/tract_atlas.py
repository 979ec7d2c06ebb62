"""Read atlases of overlapping tracts: 4-D images with a mask or a probability map for each."""

from pathlib import Path

import numpy as np
from scipy import sparse

from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid
from wmdrift.core.tracts import Tracts
from wmdrift.io import images, storage

_PROBABILITY_SCALES = (1, 100, 255)  # the stored values that may mean a probability of 1


def count_tracts(path: Path) -> int:
    """Return how many volumes an atlas's `labels` have, or 0 for one volume of labels."""
    volumes = images.open_image(path).volumes
    if len(volumes) > 1:
        raise InputError(f"{path}: has more than four dimensions. Give a volume for each tract.")
    return volumes[0] if volumes else 0


def read_tracts(path: Path, threshold: float) -> Tracts:
    """Read a 4-D atlas. A tract holds the voxels in which its probability reaches `threshold`."""
    image = images.read_image(images.open_image(path))
    volumes = np.moveaxis(image.data, 3, 0)
    columns = [sparse.csc_array(np.fmax(volume, 0).reshape(-1, 1)) for volume in volumes]
    probability = sparse.hstack(columns, "csr")
    highest = probability.max()
    probability.data /= next(
        (scale for scale in _PROBABILITY_SCALES if highest <= 1.001 * scale), highest
    )
    probability.data[probability.data < threshold - 1e-6] = 0
    probability.eliminate_zeros()
    if not probability.nnz:
        raise InputError(f"{path}: no tract reaches {threshold:g}. Lower 'atlas: threshold'.")
    return Tracts(image.grid, probability)


def save_tracts(path: Path, tracts: Tracts) -> None:
    """Save the tracts' nonzero probabilities and their grid as an .npz archive."""
    entries = tracts.probability.tocoo()
    arrays = {"voxel": entries.row, "tract": entries.col, "probability": entries.data}
    grid = {"shape": tracts.grid.shape, "affine": tracts.grid.affine, "count": entries.shape[1]}
    storage.write_arrays(path, arrays | grid)


def load_tracts(path: Path) -> Tracts:
    """Read the tracts that `save_tracts` wrote."""
    stored = storage.read_arrays(path)
    entries = stored["probability"], (stored["voxel"], stored["tract"])
    probability = sparse.csr_array(entries, shape=(stored["shape"].prod(), int(stored["count"])))
    return Tracts(Grid(tuple(stored["shape"].tolist()), stored["affine"]), probability)
