"""ENIGMA-DTI's table of a skeletonised map (Jahanshad et al. 2013, NeuroImage 81:455)."""

from collections.abc import Mapping

import numpy as np

from wmdrift.core.arrays import Array

_UNREPORTED = ("ML", "ICP", "SCP", "CP")  # in the look-up table, but not in ENIGMA's final table
_PARTS = {"CC": ("GCC", "BCC", "SCC"), "CR": ("ACR", "SCR", "PCR"), "IC": ("ALIC", "PLIC", "RLIC")}


def rows(labels: Array, names: Mapping[int, str]) -> dict[str, Array]:
    """Return a mask (M,) of skeleton voxels for each of the table's rows, in ENIGMA's order.

    `labels` (M,) are the voxels' JHU labels, and `names` their short names, such as CST-L. Besides
    each label, there is a row for both sides of each tract, for three larger structures, and for
    the whole skeleton.
    """
    labels_by_row: dict[str, list[int]] = {}
    for label, name in names.items():
        tract, dash, side = name.partition("-")
        if tract not in _UNREPORTED:
            structures = [structure for structure, parts in _PARTS.items() if tract in parts]
            both_sides = [tract.replace("/", ""), *structures]
            same_side = [structure + dash + side for structure in structures]
            for row in {name, *both_sides, *same_side}:
                labels_by_row.setdefault(row, []).append(label)
    masks = {row: np.isin(labels, row_labels) for row, row_labels in labels_by_row.items()}
    masks["AverageFA"] = np.ones(len(labels), bool)
    return dict(sorted(masks.items()))


def averages(values: Array, fa: Array, table: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the mean (R,) of `values` (M,) in each row of a `table`, and its number of voxels.

    Only the voxels whose `fa` is above zero count.
    """
    counted = np.array(list(table.values())) & (fa > 0) & np.isfinite(values)
    counts = counted.sum(axis=1)
    totals = counted @ np.nan_to_num(values).astype(float)
    return totals / np.where(counts > 0, counts, np.nan), counts
