"""Sheets and correspondences for the tests of statistics."""

import numpy as np

from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import design


def sheet(**columns):
    count = len(next(iter(columns.values())))
    return {f"p{k:02d}": {c: str(v[k]) for c, v in columns.items()} for k in range(count)}


def two_groups(first, second):
    return design.contrasts(sheet(group=["A"] * first + ["B"] * second), None, None)[0]


def cohort(fa, axis=None):
    size, points = fa.shape
    template = np.column_stack(np.unravel_index(np.arange(points), (points // 25 + 1, 5, 5)))
    ids = [f"p{k:02d}" for k in range(size)]
    return Correspondences(ids, template.astype(float), True, None, axis, axis, None, {"fa": fa})
