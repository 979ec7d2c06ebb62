"""These tests check means over points when participants lack different ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from wmdrift.statistics.means import comparable_means


@pytest.mark.parametrize("seed", range(3))
def test_gaps_count_as_a_two_way_model_predicts_them(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(7, 1)) + rng.normal(size=20) + 0.3 * rng.normal(size=(7, 20))
    values[1:][rng.random((6, 20)) < 0.4] = np.nan
    person, point = np.indices(values.shape).reshape(2, -1)
    table = pd.DataFrame({"value": values.ravel(), "person": person, "point": point})
    fitted = smf.ols("value ~ C(person) + C(point)", table).fit().predict(table)
    means = comparable_means(values).mean
    np.testing.assert_allclose(means, fitted.groupby(person).mean(), atol=1e-5)
    assert means[0] == pytest.approx(values[0].mean())


@pytest.mark.parametrize("loss", [0, 0.05])
def test_patients_who_lack_the_low_points_look_no_healthier(loss):
    values = np.linspace(0.3, 0.8, 50) - loss * (np.arange(12) < 6)[:, None]
    values[:6, :20] = np.nan
    means = comparable_means(values.astype(np.float32)).mean
    np.testing.assert_allclose(means, np.repeat([0.55 - loss, 0.55], 6), atol=1e-6)


def test_people_and_points_with_no_value_do_not_count():
    values = np.array([[1, np.nan, 3], [np.nan] * 3, [2, np.nan, np.nan]])
    np.testing.assert_allclose(comparable_means(values).mean, [2, np.nan, 3], atol=1e-5)
    assert np.isnan(comparable_means(np.full((2, 3), np.nan)).mean).all()
