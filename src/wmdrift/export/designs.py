"""Restate a study's contrasts as designs that all refer to one list of scans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import Contrast


@dataclass(frozen=True, eq=False)
class Design:
    """A design holds a design `matrix` (K, P), and the `contrasts` that share it.

    A scan that is not in the contrasts' model has a column to itself. That removes it from the fit
    exactly, so one 4-D image serves every model. Scans may be exchanged only within their
    `blocks` (K,), which are numbered from 1.
    """

    matrix: Array
    blocks: Array
    contrasts: list[Contrast]

    @classmethod
    def of(cls, contrasts: list[Contrast], ids: Sequence[str]) -> "Design":
        """Return the design of the model that the contrasts share, with a row for each of `ids`."""
        model = contrasts[0]
        row_of = {who: row for row, who in enumerate(ids)}
        rows = [row_of[who] for who in model.ids]
        left_out = np.setdiff1d(np.arange(len(ids)), rows)
        n_columns = model.design_matrix.shape[1]
        matrix = np.zeros((len(ids), n_columns + len(left_out)))
        matrix[rows, :n_columns] = model.design_matrix
        matrix[left_out, n_columns + np.arange(len(left_out))] = 1
        block_labels = model.repeats.cluster if model.repeats else model.exchangeability_blocks
        blocks = np.zeros(len(ids), int)
        blocks[rows] = (
            1 if block_labels is None else 1 + np.unique(block_labels, return_inverse=True)[1]
        )
        blocks[left_out] = blocks.max() + 1
        return cls(matrix, blocks, contrasts)

    def t_contrasts(self) -> list[tuple[str, Array, Contrast]]:
        """Return the name, the weights (P,) and the source contrast of each row of design.con.

        FSL's tests are one-sided, so after all of the contrasts come their reverses. An F-test
        has a row for each of its parts.
        """
        forward, reverse = [], []
        for contrast in self.contrasts:
            padding = self.matrix.shape[1] - contrast.weights.shape[1]
            for part, weights in enumerate(np.pad(contrast.weights, [(0, 0), (0, padding)]), 1):
                if contrast.f_test:
                    forward.append((f"{contrast.name}, part {part}", weights, contrast))
                else:
                    forward.append((contrast.name, weights, contrast))
                    reverse.append((f"{contrast.name}, reversed", -weights, contrast))
        return forward + reverse

    def f_tests(self) -> Array:
        """Return a row for each F-test, with a 1 for each of the `t_contrasts` that it joins."""
        origins = [origin for _, _, origin in self.t_contrasts()]
        tests = [contrast for contrast in self.contrasts if contrast.f_test]
        return np.array([[origin is test for origin in origins] for test in tests], int)


def designs(contrasts: Sequence[Contrast], ids: Sequence[str]) -> list[Design]:
    """Return a design for each distinct model among the contrasts.

    Without a formula, each pair of groups has its own model.
    """
    by_model: dict[tuple[bytes, tuple[str, ...]], list[Contrast]] = {}
    for contrast in contrasts:
        key = (contrast.design_matrix.tobytes(), tuple(contrast.ids))
        by_model.setdefault(key, []).append(contrast)
    return [Design.of(model_contrasts, ids) for model_contrasts in by_model.values()]


def departures(contrast: Contrast, analysis: Analysis) -> Iterator[str]:
    """Yield each reason why least squares on a contrast's design would not give wmdrift's t."""
    if contrast.repeats:
        yield "wmdrift allows for related scans by a sandwich variance"
    elif analysis.welch:
        yield "wmdrift gives each group its own variance"
    if contrast.sites is not None:
        yield "wmdrift weighs each site by its variance"
    for factor in contrast.maps:
        yield f"{factor} is also a covariate at each point"
