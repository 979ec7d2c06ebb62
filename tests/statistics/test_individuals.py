"""These tests score single scans against a reference group."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import sheet
from scipy import stats

from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.individuals import Norms

RNG = np.random.default_rng(0)
COLUMNS = {"group": ["well"] * 10 + ["ill"], "age": RNG.integers(20, 80, 11)}


def test_a_patient_gets_crawford_and_howells_test():
    y = RNG.normal(size=11)
    z, p = Norms.of(sheet(**COLUMNS), Analysis(reference="well")).score(y[:, None, None])
    t = (y[10] - y[:10].mean()) / (y[:10].std(ddof=1) * np.sqrt(11 / 10))
    assert p[10, 0] == pytest.approx(2 * stats.t.sf(abs(t), 9))
    assert z[10, 0] == pytest.approx(stats.norm.ppf(stats.t.cdf(t, 9)))


def test_everyone_is_predicted_without_their_own_person():
    columns = COLUMNS | {"subject": [0, 0, *range(1, 10)]}
    analysis = Analysis(formula="group * age", reference="well", person="subject")
    table = pd.DataFrame(columns | {"y": RNG.normal(size=11)})
    norms = Norms.of(sheet(**columns), analysis)
    table.loc[4, "y"] = np.nan
    p = norms.score(table["y"].to_numpy()[:, None, None])[1][:, 0]
    assert norms.fitted.sum() == 9 and np.isnan(p[4])
    for k, row in table.dropna().iterrows():
        fit = smf.ols("y ~ age", table[norms.fitted & (table["subject"] != row["subject"])]).fit()
        prediction = fit.get_prediction(table.loc[[k]])
        t = (row["y"] - prediction.predicted_mean[0]) / prediction.se_obs[0]
        assert p[k] == pytest.approx(2 * stats.t.sf(abs(t), fit.df_resid))


@pytest.mark.parametrize("size", [1, 2])
def test_healthy_scans_deviate_at_the_nominal_rate(size):
    values = RNG.normal(size=(11, 4000, size)) + 0.05 * COLUMNS["age"][:, None, None]
    values[RNG.random(values.shape) < 0.05] = np.nan
    p = Norms.of(sheet(**COLUMNS), Analysis(formula="age", reference="well")).score(values)[1]
    for group_p in (p[:10], p[10]):
        assert np.mean(group_p[np.isfinite(group_p)] < 0.05) == pytest.approx(0.05, abs=0.01)
