"""These tests check the scores of twins, on correspondences whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort
from shapes import ring_maps

from wmdrift.core.image import Image
from wmdrift.simulation.changes import KINDS
from wmdrift.simulation.planting import Anatomy, Place
from wmdrift.statistics.analysis import Analysis
from wmdrift.validation import places, recovery, studies
from wmdrift.validation.cohorts import twins_changes

ANALYSIS = Analysis(correction="fwe", alpha=0.01, permutations=200)


def ball(kind, x):
    """Return a change of size 0.2 in a ball of radius 3 mm, centred `x` mm along the bar."""
    return Place(kind, 0.2, [x, 2, 2], 3, "", 0, [1, 0, 0], [0, 1, 0])


def whole_studies(rng, planted, fall, count=4, size=None):
    """Run studies of 16 people on a bar of points, 60 mm long, and return their table.

    The twins' FA is lower by the share `fall(points)`.
    """
    fa = 0.5 * rng.uniform(0.7, 1.3, (16, 1)) * rng.normal(1, 0.01, (16, 1500))
    template = cohort(fa).template
    pairs = cohort(np.vstack([fa, fa * (1 - fall(template))]))
    changes = list(studies.targets(template, planted, None))
    return studies.run(pairs, changes, count, ANALYSIS, rng, size)


def test_a_change_is_found_only_where_fa_is_lower_in_it(rng):
    planted = [ball("radial", 10), ball("small_ball", 30), ball("lesions", 50)]

    def fall(points):
        return 0.3 * planted[0].contains(points, None) - 0.3 * planted[2].contains(points, None)

    table = whole_studies(rng, planted, fall)
    assert len(table) == 4 * 2 * 3 and table["stray"].max() < 0.05
    assert table.groupby("kind")["extent"].mean().to_dict() == pytest.approx(
        {"radial": 1, "small_ball": 0, "lesions": 0}, abs=0.02
    )


def test_significant_points_over_six_millimetres_from_a_change_count_as_strays(rng):
    table = whole_studies(rng, [ball("radial", 10)], lambda x: 0.2 * np.isin(x[:, 0], [10, 17, 21]))
    assert table.query("levels == 'equal'")["stray"].median() == pytest.approx(1 / 3)


def test_each_pair_of_studies_takes_the_next_change_of_a_kind(rng):
    planted = [ball("radial", 10), ball("radial", 40)]
    table = whole_studies(rng, planted, lambda x: 0.3 * (abs(abs(x[:, 0] - 25) - 15) < 3))
    assert table.query("levels == 'equal'")["place"].tolist() == [1, 1, 2, 2]
    assert table["found"].all() and table["stray"].max() < 0.05


def test_a_spread_of_peoples_mean_fa_hides_a_slight_change(rng):
    table = whole_studies(rng, [ball("radial", 10)], lambda x: 0.035 * (abs(x[:, 0] - 10) < 3), 8)
    share_found = table.groupby("levels")["found"].mean()
    assert share_found["equal"] == 1 and share_found["5% apart"] < 0.4


@pytest.mark.parametrize(("size", "share_found"), [(6, 0), (13, 1), (100, 1)])
def test_a_study_of_too_few_of_the_people_finds_nothing(size, share_found, rng):
    planted = ball("radial", 10)
    table = whole_studies(rng, [planted], lambda x: 0.4 * planted.contains(x, None), size=size)
    assert len(table) == 4 * 2 and table["found"].mean() == share_found


def test_no_study_is_run_with_only_three_people(rng):
    pairs = cohort(rng.normal(size=(6, 500)))
    changes = list(studies.targets(pairs.template, [ball("radial", 10)], None))
    assert studies.run(pairs, changes, 2, ANALYSIS, rng).empty


def test_every_kind_has_the_same_weight_in_the_summary():
    rows = {"kind": ["radial"] * 3 + ["lesions"], "found": [1, 1, 1, 0], "study": [1, 2, 3, 1]}
    rows = pd.DataFrame(rows).assign(levels="equal", cohort="a", extent=0.1, stray=[0.3, 0, 0, 0.3])
    shares = pd.DataFrame({"kind": ["radial", "lesions"], "measure": "fa", "recovered": [1, 0.6]})
    overall = studies.summary(rows, shares).set_index("kind").loc["all"]
    expected = {"changes": 4, "found": 0.5, "stray": 0.1, "recovered_fa": 0.8}
    assert overall[list(expected)].to_dict() == pytest.approx(expected)


def test_the_share_recovered_is_of_the_true_change_at_the_same_points():
    planted = {"place": np.array([[1, 1, 2, np.nan]]), "fa": np.array([[-0.3, 0, -0.1, np.nan]])}
    pairs = cohort(np.array([[0.5, 0.5, 0.5, 0.5], [0.3, 0.46, np.nan, 0.1]]))
    assert recovery.recovered_share(pairs, planted, "fa", 1) == pytest.approx(0.8)
    assert np.isnan(recovery.recovered_share(pairs, planted, "fa", 2))


@pytest.mark.parametrize("labelled", [True, False])
def test_places_keep_apart_and_a_thin_tract_needs_no_atlas(labelled, rng):
    maps, labels = ring_maps()
    label_data = labels.data if labelled else np.zeros_like(labels.data)
    anatomy = Anatomy(maps.fa, replace(labels, data=label_data))
    region = Image(labels.data == 3, labels.affine)
    drawn = places.draw(anatomy, [region], maps.dyads().linear, {"thin_tract": 0.1}, 10.5, rng)
    assert drawn[-1].kind == "thin_tract" and drawn[-1].label == (3 if labelled else 0)
    points = maps.grid.points().reshape(-1, 3)
    zone = drawn[-1].contains(points, anatomy, rim=8)
    assert (labels.nearest(points[zone]) == 3).mean() > 0.6
    balls = places.draw(anatomy, [region], maps.dyads().linear, {"small_ball": 0.2}, 9, rng)
    centres = np.array([place.centre for place in balls])
    assert np.sort(np.linalg.norm(centres[:, None] - centres, axis=2))[:, 1].min() > 16


def test_a_change_of_all_white_matter_has_a_cohort_of_its_own():
    changes = twins_changes({"twins": 2})
    assert changes["twins0"] == {"widespread": 0.04}
    assert changes["twins1"].keys() == KINDS.keys() - {"widespread"} and len(changes) == 3
    assert list(twins_changes({"twins": 2, "changes": {"widespread": 0.1}})) == ["twins0"]
