"""This module builds the contrasts of a design that was made for FSL."""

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

    `files` holds each scan's row of design.mat (`rows`) and its block in design.grp (`blocks`), by
    id. It also holds the weights of the `contrasts` by name, and the `f_tests`, each as the names
    of its contrasts.
    """
    ids = list(sheet)
    fsl_matrix = np.array([files["rows"][who] for who in ids], float)
    # Columns are scaled to an RMS of one, since a head's volume may stand beside zeros and ones.
    scale = np.sqrt(np.mean(fsl_matrix**2, axis=0))
    scale[scale == 0] = 1
    # A demeaned design needs an intercept. Where it is redundant, it is dropped again.
    with_intercept = np.column_stack([fsl_matrix / scale, np.ones(len(ids))])
    independent = _independent_columns(with_intercept)
    if len(independent) >= len(ids):
        raise InputError(
            f"the design has {len(independent)} coefficients for {len(ids)} participants, which "
            "leaves nothing to test. Use fewer columns."
        )
    design_matrix = with_intercept[:, independent]
    weights = {}
    for name, row in files["contrasts"].items():
        weights[name] = _estimable_weights(
            name, np.array(row) / scale, with_intercept[:, :-1], independent
        )
    tests = {name: row[None] for name, row in weights.items()}
    for name, members in files["f_tests"].items():
        tests[name] = f_test_weights(
            design_matrix, np.array([weights[member] for member in members])
        )

    names = [*(f"EV{n + 1}" for n in range(fsl_matrix.shape[1])), "intercept"]
    groups, group = np.unique([sheet[who].get("group", "") for who in ids], return_inverse=True)
    compared = {str(name) or "the study": group == n for n, name in enumerate(groups)}
    blocks = np.unique([files["blocks"].get(who, 0) for who in ids], return_inverse=True)[1]
    columns = [names[n] for n in independent]
    results = []
    for name, rows in tests.items():
        f_test = name not in weights
        contrast = Contrast(name, ids, design_matrix, rows, columns, group, compared, f_test)
        results.append(_with_blocks(contrast, blocks))
    return results


def _independent_columns(matrix: Array) -> list[int]:
    """Return the indices of the columns that are not combinations of earlier ones.

    The tolerance allows for the rounding of numbers in a file.
    """
    independent: list[int] = []
    basis = np.empty((len(matrix), 0))
    for n, column in enumerate(matrix.T):
        residual = column - basis @ (basis.T @ column)
        if np.linalg.norm(residual) > 1e-4 * np.sqrt(len(matrix)):
            independent.append(n)
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return independent


def _estimable_weights(name: str, weights: Array, matrix: Array, independent: list[int]) -> Array:
    """Return a contrast's weights on the `independent` columns, or refuse it as not estimable.

    A contrast is estimable if its weights lie in the row space of `matrix`, which has no added
    intercept.
    """
    projected = weights @ np.linalg.pinv(matrix, rcond=1e-5) @ matrix
    if not weights.any() or np.linalg.norm(projected - weights) > 1e-3 * np.linalg.norm(weights):
        raise InputError(
            f"contrast '{name}' cannot be estimated: its weights are all zero, or fall on columns "
            "of the design that are empty or determine one another. Correct either file."
        )
    return np.append(weights, 0)[independent]


def _with_blocks(contrast: Contrast, blocks: Array) -> Contrast:
    """Return a contrast with the permutation scheme that suits the `blocks` (K,) of design.grp.

    If the tested regressor varies within blocks, scans are permuted within them, as randomise does.
    Otherwise whole blocks are permuted. If there are too few for that, they are taken to be the
    groups of FSL's variance model, and not people or families.
    """
    first_scan = np.unique(blocks, return_index=True)[1][blocks]
    count = blocks.max() + 1
    if count in (1, len(blocks)):
        return contrast
    design_matrix = contrast.design_matrix
    is_constant = np.isclose(design_matrix, design_matrix[first_scan]).all(axis=0)
    if contrast.weights[:, ~is_constant].any():
        return replace(contrast, exchangeability_blocks=blocks)
    if count >= FEW_CLUSTERS:
        between = np.where(is_constant, design_matrix, 1)
        within = np.where(is_constant, 1, design_matrix)
        repeats = Repeats(blocks, blocks, between, within, exchanged=not contrast.one_sample)
        return replace(contrast, repeats=repeats)
    warn(
        f"contrast '{contrast.name}' does not vary within the {count} blocks of the .grp file, so "
        "permutations ignore them. With 'variance: welch', each has its own variance."
    )
    return replace(contrast, group=blocks)
