"""These tests read dates, numbered sites and levels with signs from a sheet."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from wmdrift import InputError
from wmdrift.core.errors import InputWarning
from wmdrift.report.clusters import file_stems
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.covariates import read_column
from wmdrift.statistics.individuals import Norms

pytestmark = pytest.mark.filterwarnings("error::wmdrift.core.errors.InputWarning")
DATES = pd.to_datetime(["2019-12-20", "2020-01-10", "2019-03-01"])


def read_values(name, texts):
    """Return the values that a column of this name and these texts is read as."""
    return list(read_column(name, dict(enumerate(texts)), False).values())


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%d", "%Y%m%d.0", "%Y-%m-%d", "%Y/%m/%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT09:30:00Z"),
        *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%Y 1:05 PM", "%d %B %Y", "%b %d, %Y"),
        *("%d-%b-%y", "%d%b%Y", "%d%m%Y", "%m/%d/%y", "%Y%m%d093000.25"),
    ],
)
def test_dates_become_years(spelling):
    with pytest.warns(InputWarning, match="from 2019-03-01 to 2020-01-10.*per year"):
        years = read_values("scan_date", [*DATES.strftime(spelling), "NA"])
    np.testing.assert_allclose(years, (DATES - DATES.min()).days / 365.25)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/02/2020", "03/04/2020"], "ambiguous"),
        (["19-12-20", "20-01-10"], "ambiguous"),
        (["13/02/2020", "14/02/2020", "02/15/2020"], "has '02/15/2020'"),
        (["20191220", "20191221", "20191320"], "has '20191320'"),
    ],
)
def test_ambiguous_or_inconsistent_dates_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        read_values("when", texts)


@pytest.mark.parametrize("texts", [["2019", "2020"], ["1412345", "1523456"], ["101112", "101113"]])
def test_plain_numbers_are_not_read_as_dates(texts):
    assert read_values("volume", texts) == list(map(float, texts))


def test_numbers_in_a_column_of_dates_get_a_warning():
    with pytest.warns(InputWarning, match="'scan_date' is read as plain numbers"):
        assert read_values("scan_date", ["43470", "43500"]) == [43470, 43500]
    assert read_values("days_to_update", ["101112", "101113"]) == [101112, 101113]


@pytest.mark.parametrize("name", ["site", "scanner_id", "assessment_centre"])
def test_numbered_sites_get_a_warning(name):
    with pytest.warns(InputWarning, match=rf"C\({name}\)"):
        read_values(name, "123")
    assert read_values(name, "12") == [1, 2] and read_values("fazekas", "123") == [1, 2, 3]


def sheet_of_groups(*groups):
    """Return a sheet with three participants in each of the groups."""
    return {f"p{n}": {"group": group} for n, group in enumerate(groups * 3)}


@pytest.mark.parametrize(
    ("entry", "pair"),
    [
        ("HIV- - control", ["HIV-", "control"]),
        ("control - HIV-", ["control", "HIV-"]),
        ("HIV--HIV+", ["HIV-", "HIV+"]),
        ("HIV- vs non-smoker", ["HIV-", "non-smoker"]),
    ],
)
def test_a_level_may_hold_a_sign(entry, pair):
    sheet = sheet_of_groups("HIV+", "HIV-", "control", "non-smoker")
    (contrast,) = design.contrasts(sheet, Analysis(contrasts=[entry]))
    assert contrast.name == " - ".join(pair) and list(contrast.sizes) == pair


def test_file_names_show_signs_and_the_released_ones_stay():
    names = ["HIV+ - control", "HIV- - control", "non-smoker - control"]
    stems = list(file_stems([SimpleNamespace(contrast=name, measure="fa") for name in names]))
    assert stems == [
        ["HIV_pos_minus_control_fa", "HIV__minus_control_fa"],
        ["HIV_neg_minus_control_fa", "HIV__minus_control_fa_2"],
        ["non_smoker_minus_control_fa"],
    ]


def test_two_contrasts_may_not_share_a_name():
    first, second = ({"name": "x", "weights": {"A": 1, level: -1}} for level in "BC")
    with pytest.raises(InputError, match="two different contrasts have the name 'x'"):
        design.contrasts(sheet_of_groups(*"ABC"), Analysis(contrasts=[first, second]))
    with pytest.warns(InputWarning, match="asked for twice"):
        contrasts = design.contrasts(sheet_of_groups(*"ABC"), Analysis(contrasts=[first, first]))
    assert len(contrasts) == 1


def test_designs_past_the_limits_are_refused():
    many_groups = sheet_of_groups(*map(str, range(300)))
    with pytest.raises(InputError, match="44,850 comparisons, past the limit"):
        design.contrasts(many_groups)
    id_columns = {
        who: {"group": "AB"[n % 2], "a": who, "b": who} for n, who in enumerate(many_groups)
    }
    with pytest.raises(InputError, match="most are of 'a:b'"):
        design.contrasts(id_columns, Analysis(formula="group + a:b"))


@pytest.mark.parametrize("options", [{"harmonise": "site"}, {"formula": "group + site"}])
def test_a_patient_from_a_site_with_no_controls_gets_no_z(rng, options):
    sheet = {f"c{n}": {"group": "control", "site": "X"} for n in range(8)}
    sheet |= {"here": {"group": "ill", "site": "X"}, "there": {"group": "ill", "site": "Y"}}
    with pytest.warns(InputWarning, match="site or other categories of there"):
        norms = Norms.of(sheet, Analysis(reference="control", **options))
    z = norms.score(rng.normal(size=(10, 5, 1)))[0]
    assert np.isfinite(z[:-1]).all() and np.isnan(z[-1]).all()
