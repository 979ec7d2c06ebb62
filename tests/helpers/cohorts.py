"""Sheets and correspondences for the tests of statistics."""

import numpy as np

from wmdrift.core.correspondences import Correspondences, Geometry
from wmdrift.core.points import Points
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis


def sheet(**columns):
    count = len(next(iter(columns.values())))
    return {f"p{k:02d}": {c: str(v[k]) for c, v in columns.items()} for k in range(count)}


def two_groups(first, second):
    return design.contrasts(sheet(group=["A"] * first + ["B"] * second))[0]


def cohort(fa, axis=None, position=None):
    size, count = fa.shape
    lattice = np.column_stack(np.unravel_index(np.arange(count), (count // 25 + 1, 5, 5)))
    points = Points.at(lattice.astype(float) if position is None else position)
    geometry = None if axis is None else Geometry(None, axis, axis, None)
    return Correspondences([f"p{k:02d}" for k in range(size)], points, {"fa": fa}, geometry)


_OVER_TIME = {"person": "subject", "formula": "group * time + age"}
_ANY = {"name": "any", "any_of": ["arm"]}
DESIGNS = {
    "groups, with dropouts": _OVER_TIME | {"contrasts": ["group"]},
    "time": _OVER_TIME | {"contrasts": ["time"]},
    "group by time": _OVER_TIME | {"contrasts": ["group:time"]},
    "any of three slopes": {
        "person": "subject",
        "formula": "arm * time",
        "contrasts": [{"name": "any", "any_of": ["arm:time"]}],
    },
    "families": {"blocks": "kin", "formula": "group + age"},
    "any of three groups": {"formula": "arm + age", "contrasts": [_ANY]},
    "any of three, unequal variances": {"variance": "welch", "contrasts": [_ANY]},
    "uneven sites": {"harmonise": "site", "formula": "group + age"},
}


def simulated(name, rng, points):
    """A design of 8 + 16 people, and values (K, M) in which what it tests is not there.

    People have their own levels and slopes, and 5% of the values are missing.
    """
    options, count = Analysis(**DESIGNS[name]), 24
    person = np.repeat(range(count), rng.choice([1, 2, 3, 3, 4], count) if options.person else 1)
    time = np.arange(len(person)) - np.searchsorted(person, person) + rng.random(len(person)) / 2
    age, arm = rng.normal(60 + 6 * (np.arange(count) < 8), 8)[person], np.digitize(person, [6, 14])
    site = np.isin(person, [0, 1, 2, 3, 4, 5, 8, 9, 10, 11]).astype(int)

    def own(index):
        return rng.normal(size=(index.max() + 1, points))[index]

    values = own(person) + 0.5 * own(np.arange(len(person)))
    values += 0.4 * own(person) * time[:, None] * bool(options.person)
    values += own(person // 2) * bool(options.blocks)
    values *= np.where(options.welch & (arm == 0), 2, 1)[:, None]
    if options.site:
        values = values * (1 + 0.5 * site[:, None]) + own(site) + site[:, None]
    values += 0.05 * (age[:, None] - 60) * ("age" in (options.formula or ""))
    values[rng.random(values.shape) < 0.05] = np.nan
    columns = {"subject": person, "group": np.where(person < 8, "A", "B"), "kin": person // 2}
    columns |= {"time": time, "age": age, "site": site, "arm": np.array(list("xyz"))[arm]}
    return design.contrasts(sheet(**columns), options)[0], options, values
