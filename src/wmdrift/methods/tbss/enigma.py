"""ENIGMA-DTI's table of a skeletonised map (Jahanshad et al. 2013, NeuroImage 81:455)."""

from collections.abc import Mapping

import numpy as np

from wmdrift.core.arrays import Array

_UNREPORTED = ("ML", "ICP", "SCP", "CP")  # in the look-up table, but not in ENIGMA's final table
_PARTS = {"CC": ("GCC", "BCC", "SCC"), "CR": ("ACR", "SCR", "PCR"), "IC": ("ALIC", "PLIC", "RLIC")}


def rows(labels: Array, names: Mapping[int, str]) -> dict[str, Array]:
    """Return the skeleton voxels (M,) of each of the table's rows, in ENIGMA's order.

    `labels` (M,) are the voxels' JHU labels, and `names` their short names, such as CST-L. Besides
    each label, there is a row for both sides of each tract, for three larger structures, and for
    the whole skeleton.
    """
    members: dict[str, list[int]] = {}
    for label, name in names.items():
        tract, dash, side = name.partition("-")
        if tract not in _UNREPORTED:
            wholes = [whole for whole, parts in _PARTS.items() if tract in parts]
            both_sides = [tract.replace("/", ""), *wholes]
            for row in {name, *both_sides, *(whole + dash + side for whole in wholes)}:
                members.setdefault(row, []).append(label)
    voxels = {row: np.isin(labels, own) for row, own in members.items()}
    return dict(sorted((voxels | {"AverageFA": np.ones(len(labels), bool)}).items()))


def averages(values: Array, fa: Array, table: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the mean (R,) of `values` (M,) in each row of a `table`, and its number of voxels.

    Only the voxels whose `fa` is above zero count.
    """
    counted = np.array(list(table.values())) & (fa > 0) & np.isfinite(values)
    counts = counted.sum(axis=1)
    return counted @ np.nan_to_num(values).astype(float) / np.where(counts, counts, np.nan), counts
