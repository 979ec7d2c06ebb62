"""The contrasts of a design that was made for FSL."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.statistics.contrast import FEW_CLUSTERS, Contrast, Repeats, f_test_weights
from wmdrift.statistics.model import Sheet


def contrasts(sheet: Sheet, files: Mapping[str, Any]) -> list[Contrast]:
    """Return the t-tests and then the F-tests of the scans in `sheet`.

    `files` has each scan's `rows` of design.mat and its `blocks` of design.grp, by id. By name, it
    has the weights of the `contrasts`, and the `f_tests`, each as the names of its contrasts.
    """
    ids = list(sheet)
    given = np.array([files["rows"][who] for who in ids], float)
    scale = np.sqrt(np.mean(given**2, axis=0))  # a head's volume may stand beside zeros and ones
    scale[scale == 0] = 1
    whole = np.column_stack([given / scale, np.ones(len(ids))])  # a demeaned design needs a mean
    kept = _independent_columns(whole)
    if len(kept) >= len(ids):
        raise InputError(
            f"the design has {len(kept)} coefficients for {len(ids)} participants, which leaves "
            "nothing to test. Use fewer columns."
        )
    design_matrix, weights = whole[:, kept], {}
    for name, row in files["contrasts"].items():
        weights[name] = _estimable(name, np.array(row) / scale, whole[:, :-1], kept)
    tests = {name: row[None] for name, row in weights.items()}
    for name, members in files["f_tests"].items():
        tests[name] = f_test_weights(design_matrix, np.array([weights[one] for one in members]))

    names = [*(f"EV{n + 1}" for n in range(given.shape[1])), "intercept"]
    groups, group = np.unique([sheet[who].get("group", "") for who in ids], return_inverse=True)
    compared = {str(name) or "the study": group == n for n, name in enumerate(groups)}
    blocks = np.unique([files["blocks"].get(who, 0) for who in ids], return_inverse=True)[1]
    shared = [names[n] for n in kept], group, compared
    return [
        _in_blocks(Contrast(name, ids, design_matrix, rows, *shared, name not in weights), blocks)
        for name, rows in tests.items()
    ]


def _independent_columns(matrix: Array) -> list[int]:
    """Pick the columns that those before them do not determine, allowing for rounding in a file."""
    kept: list[int] = []
    basis = np.empty((len(matrix), 0))
    for n, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-4 * np.sqrt(len(matrix)):
            kept.append(n)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def _estimable(name: str, weights: Array, matrix: Array, kept: list[int]) -> Array:
    """Return a contrast's weights on the `kept` columns, if the design determines its value."""
    determined = weights @ np.linalg.pinv(matrix, rcond=1e-5) @ matrix
    if not weights.any() or np.linalg.norm(determined - weights) > 1e-3 * np.linalg.norm(weights):
        raise InputError(
            f"contrast '{name}' cannot be estimated: its weights are all zero, or fall on columns "
            "of the design that are empty or determine one another. Correct either file."
        )
    return np.append(weights, 0)[kept]


def _in_blocks(contrast: Contrast, blocks: Array) -> Contrast:
    """Permute within the blocks (K,), as randomise does, if what is tested varies within them.

    Otherwise whole blocks are permuted. A few such blocks are no people or families, but the
    groups of FSL's variance model.
    """
    first, count = np.unique(blocks, return_index=True)[1][blocks], blocks.max() + 1
    if count in (1, len(blocks)):
        return contrast
    design = contrast.design_matrix
    steady = np.isclose(design, design[first]).all(axis=0)
    if contrast.weights[:, ~steady].any():
        return replace(contrast, exchangeability_blocks=blocks)
    if count >= FEW_CLUSTERS:
        parts = np.where(steady, design, 1), np.where(steady, 1, design)
        return replace(contrast, repeats=Repeats(blocks, blocks, *parts, not contrast.one_sample))
    warn(
        f"contrast '{contrast.name}' does not vary within the {count} blocks of the .grp file, so "
        "permutations ignore them. With 'variance: welch', each has its own variance."
    )
    return replace(contrast, group=blocks)
