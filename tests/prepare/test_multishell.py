"""Test the fits of free water and kurtosis."""

import numpy as np
import pytest
from synthetic import centres, grid, rings, save, tensors_of, wmdrift, write_series, write_study

from wmdrift import InputError, load_results
from wmdrift.core import axes
from wmdrift.io.series import scan_of
from wmdrift.prepare import multishell
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals

B_VALUES, DIRECTIONS = signals.scheme([(0, 3), (700, 20), (1500, 30)])


def with_free_water(tensors, share):
    """Return S / S₀ (..., V) of tensors (..., 3, 3) mixed with a `share` (...) of free water."""
    decay = np.einsum("v,va,...ab,vb->...v", B_VALUES, DIRECTIONS, tensors, DIRECTIONS)
    return (1 - share[..., None]) * np.exp(-decay) + share[..., None] * np.exp(-B_VALUES * 0.003)


def test_free_water_and_its_tissue_are_recovered(rng):
    fa, share = rng.uniform(0.2, 0.8, 30), rng.uniform(0.02, 0.6, 30)
    tensors = tensors_of(fa, axes.unit(rng.normal(size=(30, 3))), 0.0007)
    fitted = multishell.fit(
        "free_water", 900 * with_free_water(tensors, share), B_VALUES, DIRECTIONS
    )
    np.testing.assert_allclose([fitted["fw"], fitted["fa_tissue"]], [share, fa], atol=1e-3)
    np.testing.assert_allclose(fitted["md_tissue"], 0.0007, rtol=1e-2)


def test_kurtosis_is_that_of_two_pools_of_water():
    """For equal pools, the kurtosis along a direction is 3 (D₁ − D₂)² / (D₁ + D₂)²."""
    axial, radial = np.array([0.0012, 0.0022]), np.array([0.0002, 0.0009])

    def moments(cosines):
        pools = radial + np.outer(cosines**2, axial - radial)
        return pools.mean(axis=1), 3 * pools.var(axis=1) / pools.mean(axis=1) ** 2

    mean, kurtosis = moments(DIRECTIONS[:, 0])
    signal = np.exp(-B_VALUES * mean + (B_VALUES * mean) ** 2 * kurtosis / 6)
    fitted = multishell.fit("kurtosis", signal[None], B_VALUES, DIRECTIONS)
    expected = [
        moments(cosines)[1].mean() for cosines in (np.linspace(0, 1, 2001), np.zeros(1), np.ones(1))
    ]
    np.testing.assert_allclose(np.ravel(list(fitted.values())), expected, rtol=5e-3)


@pytest.mark.parametrize("model", ["free_water", "kurtosis"])
@pytest.mark.parametrize("shells", [(1000, 1000), (950, 1150)])
def test_one_shell_is_refused(model, shells):
    with pytest.raises(InputError, match="has one shell"):
        multishell.volumes_for(model, *signals.scheme([(0, 1), *((b, 30) for b in shells)]))


@pytest.mark.parametrize(
    ("model", "shells", "cause"),
    [
        ("free_water", [(200, 1), (1000, 60)], "one shell, at b = 1000"),
        ("kurtosis", [(1000, 60), (2000, 3)], "one shell, at b = 1000"),
        ("kurtosis", [(300, 6), (1000, 60)], "hardly shows"),
        ("kurtosis", [(1000, 11), (2000, 8)], "19 weighted volumes"),
    ],
)
def test_a_table_that_cannot_determine_the_model_is_refused(model, shells, cause):
    with pytest.raises(InputError, match=cause):
        multishell.volumes_for(model, *signals.scheme([(0, 1), *shells]))


def test_a_failed_fit_of_kurtosis_is_missing():
    growing = np.exp(B_VALUES * 1e-4)[None]
    assert np.isnan(multishell.fit("kurtosis", growing, B_VALUES, DIRECTIONS)["mk"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mdt_2shell", "mdt_8shell"])
@pytest.mark.filterwarnings("ignore")
def test_real_white_matter_has_its_usual_values(real_data, name):
    series = load_series(
        scan_of(real_data / f"multishell/{name}_dwi.nii.gz", {"check_axes": False})
    )
    inputs = series.signal[series.mask][::25], series.b_values, series.directions
    fitted = multishell.fit("free_water", *inputs) | multishell.fit("kurtosis", *inputs)
    white = fitted["fa_tissue"] > 0.5
    medians = {name: np.nanmedian(values[white]) for name, values in fitted.items()}
    assert 0.05 < medians["fw"] < 0.4 and 3.5e-4 < medians["md_tissue"] < 8e-4
    assert 0.6 < medians["mk"] < 1.4
    if name == "mdt_2shell":  # the other has only 30 volumes at the b-values that kurtosis can use
        assert medians["rk"] > medians["mk"] > medians["ak"] > 0.4


@pytest.mark.slow
def test_more_free_water_moves_fa_and_fw_but_not_the_tissues_fa(tmp_path, rng):
    shape, affine = grid("LAS", (13, 13, 13), 4.0)
    fa, axis, labels = rings(centres(shape, affine))
    save(tmp_path / "labels.nii.gz", labels, affine)
    np.savetxt(tmp_path / "table.bval", B_VALUES[None], "%g")
    np.savetxt(tmp_path / "table.bvec", (DIRECTIONS * [-1, 1, 1]).T)
    rows = []
    for k, (group, free_water) in enumerate([("A", 0.1), ("B", 0.3), ("A", 0.1), ("B", 0.3)]):
        signal = with_free_water(tensors_of(fa, axis, 0.0007), np.full(shape, free_water))
        save(
            tmp_path / f"p{k}.nii.gz",
            signals.rician(signal, 1 / 50, rng) * (labels > 0)[..., None],
            affine,
        )
        files = {"dwi": f"p{k}.nii.gz", "bval": "table.bval", "bvec": "table.bvec"}
        rows.append({"participant_id": f"p{k}", "group": group, "labels": "labels.nii.gz", **files})
    statistics = {"measures": ["fa", "fw", "fa_tissue"]}
    settings = {"statistics": statistics, "check_axes": False, "spacing": 2}
    study = write_study(
        tmp_path, rows, rois={"ring": {"labels": [3], "components": 20}}, **settings
    )
    wmdrift("run", study, "hdmm/ring/tests.tsv", "--cores", 2)
    change = (
        -load_results(tmp_path / "out").tests("hdmm", "ring").groupby("measure")["effect"].mean()
    )
    assert change["fa"] < -0.05 and change["fw"] == pytest.approx(0.2, abs=0.02)
    assert abs(change["fa_tissue"]) < 0.02

    rows[0] |= {"dwi": write_series(tmp_path / "one"), "bval": "n/a", "bvec": "n/a"}
    output = wmdrift("check", write_study(tmp_path, rows, **settings), expect=1)
    assert "participant 'p0'" in output and "has one shell, at b = 1000" in output
