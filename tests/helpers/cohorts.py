"""Make sheets and correspondences for the tests of statistics."""

import numpy as np

from wmdrift.core.correspondences import Correspondences, Geometry
from wmdrift.core.points import Points
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis


def sheet(**columns):
    """Return a sheet of participants p00, p01 and so on, from each column's values."""
    count = len(next(iter(columns.values())))
    return {
        f"p{k:02d}": {name: str(values[k]) for name, values in columns.items()}
        for k in range(count)
    }


def two_groups(size_a, size_b):
    """Return the contrast between groups A and B of these sizes."""
    return design.contrasts(sheet(group=["A"] * size_a + ["B"] * size_b))[0]


def cohort(fa, axis=None, position=None):
    """Return correspondences with `fa` (K, M), and with `axis` (K, M, 3) if that is given.

    Without `position` (M, 3), the points lie on a 1 mm lattice, in layers of 5 x 5.
    """
    n_scans, n_points = fa.shape
    lattice = np.column_stack(np.unravel_index(np.arange(n_points), (n_points // 25 + 1, 5, 5)))
    points = Points.at(lattice.astype(float) if position is None else position)
    geometry = None if axis is None else Geometry(None, axis, axis, None)
    return Correspondences([f"p{k:02d}" for k in range(n_scans)], points, {"fa": fa}, geometry)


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


def simulated(name, rng, n_points):
    """Simulate one of the `DESIGNS` for 8 + 16 people, with no effect of what it tests.

    Return its contrast, its analysis and the values (K, M). Each person has a random level and,
    with several visits, a random slope. 5% of the values are missing.
    """
    analysis = Analysis(**DESIGNS[name])
    n_people = 24
    visits = rng.choice([1, 2, 3, 3, 4], n_people) if analysis.person else 1
    person = np.repeat(range(n_people), visits)
    time = np.arange(len(person)) - np.searchsorted(person, person) + rng.random(len(person)) / 2
    age = rng.normal(np.where(np.arange(n_people) < 8, 66, 60), 8)[person]
    arm = np.digitize(person, [6, 14])
    site = np.isin(person, [0, 1, 2, 3, 4, 5, 8, 9, 10, 11]).astype(int)

    def random_effect(index):
        """Draw values (K, M) that are the same for scans with the same `index` (K,)."""
        return rng.normal(size=(index.max() + 1, n_points))[index]

    values = random_effect(person) + 0.5 * random_effect(np.arange(len(person)))
    slopes = random_effect(person)
    family_effects = random_effect(person // 2)
    if analysis.person:
        values += 0.4 * slopes * time[:, None]
    if analysis.blocks:
        values += family_effects
    values *= np.where(analysis.welch & (arm == 0), 2, 1)[:, None]
    if analysis.site:
        values = values * (1 + 0.5 * site[:, None]) + random_effect(site) + site[:, None]
    if "age" in (analysis.formula or ""):
        values += 0.05 * (age[:, None] - 60)
    values[rng.random(values.shape) < 0.05] = np.nan
    columns = {"subject": person, "group": np.where(person < 8, "A", "B"), "kin": person // 2}
    columns |= {"time": time, "age": age, "site": site, "arm": np.array(list("xyz"))[arm]}
    return design.contrasts(sheet(**columns), analysis)[0], analysis, values
