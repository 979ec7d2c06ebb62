"""Test series whose signal contradicts their gradient table."""

import numpy as np
import pytest
import synthetic
from synthetic import centres, degrees_between, grid, rings, save, to_world, wmdrift

from wmdrift import InputError
from wmdrift.core.errors import InputWarning
from wmdrift.core.series import shells as shells_of
from wmdrift.io.gradients import read_numbers
from wmdrift.io.scans import open_scan
from wmdrift.io.series import scan_of
from wmdrift.prepare import gains, gradient_order, volumes
from wmdrift.prepare.scan import read_scan
from wmdrift.prepare.series import load_series

pytestmark = pytest.mark.filterwarnings("error::wmdrift.core.errors.InputWarning")
SHAPE, AFFINE = grid("LPS")
FA, AXIS, LABELS = rings(centres(SHAPE, AFFINE))


def simulate_series(shells=(1000,)):
    """Return the signal, b-values and directions of one b=0 and 15 volumes in each shell."""
    b_values = np.r_[0, np.repeat(shells, 15)]
    directions = synthetic.gradient_scheme(len(b_values) - 1)[1]
    clean = synthetic.signal(synthetic.tensors_of(FA, AXIS), b_values, directions)
    noise = np.random.default_rng(0).normal(0, 4, clean.shape) * (clean > 0)
    return np.abs(clean + noise), b_values, directions


def write_series(folder, signal, b_values, directions, frame="fsl", suffixes=("bval", "bvec")):
    """Save a series and its gradient table, in `frame`, and return the image's path."""
    np.savetxt(folder / f"s.{suffixes[0]}", b_values[None])
    np.savetxt(folder / f"s.{suffixes[1]}", (directions @ to_world(frame, AFFINE)).T)
    return save(folder / "s.nii", signal, AFFINE)


def fit_maps(path):
    return read_scan(scan_of(path) | {"tensor_fit": "wls"})[0]


@pytest.mark.parametrize("place", [0, 7, 16])
@pytest.mark.parametrize(
    ("content", "b", "vector"),
    [
        ("trace", 1000, [0, 0, 0]),
        ("trace", 0, [0, 0, 0]),
        ("trace", 1000, [100, 100, 100]),
        ("adc", 1000, [0, 0, 0]),
        ("b0", 1000, [1, 0, 0]),
        ("b0", 2000, [1, 0, 0]),
        ("blank", 1000, [1, 0, 0]),
        ("nan", 0, [0, 0, 0]),
    ],
)
@pytest.mark.slow
def test_a_volume_that_is_not_what_its_line_says_is_left_out(tmp_path, content, b, vector, place):
    signal, b_values, directions = simulate_series()
    expected = fit_maps(write_series(tmp_path, signal, b_values, directions))
    trace = np.prod(signal[..., 1:] ** (1 / 15), axis=-1)
    extra = {
        "trace": trace,
        "adc": 2000 * np.log((signal[..., 0] + 1) / (trace + 1)),
        "b0": signal[..., 0],
        "blank": 0,
        "nan": np.nan,
    }[content]
    path = write_series(
        tmp_path,
        np.insert(signal, place, extra, axis=3),
        np.insert(b_values, place, b, axis=0),
        np.insert(directions, place, vector, axis=0),
    )
    with pytest.warns(InputWarning, match=f"left out volume {place + 1} of 17"):
        np.testing.assert_allclose(fit_maps(path).fa.data, expected.fa.data, atol=1e-5)
        np.testing.assert_allclose(load_series(scan_of(path)).b_values, b_values)


def test_a_true_b0_may_be_listed_with_the_b_of_a_shell(tmp_path):
    signal, b_values, directions = simulate_series()
    path = write_series(tmp_path, signal, np.full_like(b_values, 1000), directions)
    assert np.abs(fit_maps(path).fa.data - FA).max() < 0.05


def test_a_table_out_of_step_is_refused(tmp_path):
    signal, b_values, directions = simulate_series()
    with pytest.raises(InputError, match=r"s\.nii: volume 1.*does not describe this series"):
        fit_maps(write_series(tmp_path, np.roll(signal, -1, axis=-1), b_values, directions))


def test_shells_with_the_wrong_b_are_pointed_out(tmp_path):
    signal, b_values, directions = simulate_series((1000, 2000))
    load_series(scan_of(write_series(tmp_path, signal, b_values, directions)))
    for listed, cause in ((b_values.clip(0, 1000), "several"), (-b_values % 3000, "no brighter")):
        with pytest.warns(InputWarning, match=cause):
            load_series(
                scan_of(write_series(tmp_path, signal, listed, directions), {"check_axes": False})
            )


def test_the_length_of_a_vector_scales_its_b(tmp_path):
    signal, b_values, directions = simulate_series((1000, 2000))
    stretch = np.sqrt(b_values / 1000)[:, None]
    path = write_series(tmp_path, signal, b_values.clip(0, 1000), directions * stretch)
    with pytest.warns(InputWarning, match="15 vectors are longer than 1"):
        np.testing.assert_allclose(load_series(scan_of(path)).b_values, b_values)
        assert np.nanmedian(fit_maps(path).scalars["md"]) == pytest.approx(0.0008, rel=0.01)


def test_the_tables_of_tortoise_are_in_the_voxel_frame(tmp_path):
    signal, b_values, directions = simulate_series()
    path = write_series(tmp_path, signal, b_values, directions, "voxel", ("bvals", "bvecs"))
    x, y, z = (directions @ to_world("voxel", AFFINE)).T
    products = np.array([x * x, 2 * x * y, 2 * x * z, y * y, 2 * y * z, z * z])
    np.savetxt(tmp_path / "s.bmtxt", (b_values * products).T)
    assert np.median(degrees_between(fit_maps(path).axis, AXIS)[LABELS > 0]) < 1


@pytest.mark.parametrize("command", ["register lor", "template lor", "register hydi"])
@pytest.mark.slow
def test_commands_refuse_a_series_in_the_wrong_frame(tmp_path, command):
    (tmp_path / "other").mkdir()
    sound = write_series(tmp_path / "other", *simulate_series((1000, 2000)))
    wrong = write_series(tmp_path, *simulate_series((1000, 2000)), "voxel")
    output = wmdrift(*command.split(), sound, wrong, "--out", tmp_path / "out", expect=1)
    assert f"{wrong}: read in the fsl frame" in output and f"{sound}:" not in output


def test_the_error_for_a_short_line_gives_its_number(tmp_path):
    (tmp_path / "t").write_text("# x y z\n1 0 0\n\n0 1\n0 0 1\n")
    with pytest.raises(InputError, match=r"line 4: has 2 numbers.* 3"):
        read_numbers(tmp_path / "t")


@pytest.mark.slow
def test_no_real_series_loses_a_volume(real_data):
    paths = [*real_data.glob("dwi/*.nii.gz"), *real_data.glob("multishell/*.nii.gz")]
    assert len(paths) == 10
    for path in paths:
        assert (
            len(load_series(scan_of(path)).b_values)
            == np.loadtxt(scan_of(path)["files"]["bval"]).size
        )


@pytest.mark.parametrize(
    ("shells", "listed", "length", "message"),
    [
        ((1000, 2000), lambda b: b, lambda b: np.sqrt(b / 2000), "were normalised"),
        ((1000, 2000), lambda b: b, lambda b: np.sqrt(b / 1000), "were normalised"),
        ((1000, 2000), lambda b: 2000 * (b > 0), lambda b: np.sqrt(b / 2000), "multiplied"),
        ((1000,), lambda b: b, lambda b: 1 + 0.41 * (np.arange(16) % 2), "were normalised"),
        ((1000,), lambda b: b, lambda b: np.full(len(b), 2**0.5), "were normalised"),
        ((1000,), lambda b: b, lambda b: np.full(len(b), 0.9), "were normalised"),
        ((1000,), lambda b: b / 2, lambda b: np.full(len(b), 2**0.5), "multiplied"),
    ],
)
def test_the_signal_decides_whether_lengths_scale_b(tmp_path, shells, listed, length, message):
    signal, b_values, directions = simulate_series(shells)
    path = write_series(tmp_path, signal, listed(b_values), directions * length(b_values)[:, None])
    with pytest.warns(InputWarning, match=message):
        np.testing.assert_allclose(load_series(scan_of(path)).b_values, b_values, rtol=1e-6)
        assert np.nanmedian(fit_maps(path).scalars["md"]) == pytest.approx(0.0008, rel=0.01)


@pytest.mark.parametrize(
    ("shells", "order", "factors"),
    [
        ((1000,), np.r_[0:8, 0, 8:16], [1] * 8 + [1.5] * 9),
        ((1000,), np.r_[0:8, 0, 8:16], [1] * 8 + [0.88] * 9),
        ((1000,), np.r_[0:8, 8:16, 0], [1] * 8 + [3] * 9),
        ((1000,), np.r_[0:6, 0, 0, 6:11, 0, 11:16], [1] * 6 + [0.5] * 7 + [1.3] * 6),
        ((1000,), np.r_[1:8, 0, 8:16, 0], [1] * 8 + [1.4] * 9),
        ((700, 1400), np.r_[1:16, 0, 16:31, 0], [1] * 16 + [1.4] * 16),
        ((700, 1400), np.r_[0:16, 0, 16:31], [1] * 16 + [1.5] * 16),
    ],
)
def test_joined_runs_are_brought_to_one_gain(tmp_path, shells, order, factors):
    signal, b_values, directions = simulate_series(shells)
    table = b_values[order], directions[order]
    expected = fit_maps(write_series(tmp_path, signal[..., order], *table))
    with pytest.warns(InputWarning, match="joins runs of different gain"):
        actual = fit_maps(write_series(tmp_path, signal[..., order] * factors, *table))
    np.testing.assert_allclose(actual.fa.data, expected.fa.data, atol=1e-3)


@pytest.mark.parametrize("place", [0, 9, 16])
@pytest.mark.parametrize("gain", [0.8, 1.3])
def test_a_b0_with_a_gain_of_its_own_is_left_out(tmp_path, place, gain):
    signal, b_values, directions = simulate_series()
    expected = fit_maps(write_series(tmp_path, signal, b_values, directions))
    order = np.r_[0:place, 0, place:16]
    joined = signal[..., order] * np.where(np.arange(17) == place, gain, 1)
    with pytest.warns(InputWarning, match=f"left out volume {place + 1} of 17.*another gain"):
        actual = fit_maps(write_series(tmp_path, joined, b_values[order], directions[order]))
    np.testing.assert_allclose(actual.fa.data, expected.fa.data, atol=1e-5)


def test_a_change_of_gain_with_no_b0_of_its_own_is_pointed_out(tmp_path):
    signal, b_values, directions = simulate_series()
    path = write_series(tmp_path, signal * np.repeat([1, 1.2], 8), b_values, directions)
    with pytest.warns(InputWarning, match="several brightnesses"):
        load_series(scan_of(path, {"check_axes": False}))


def test_a_slow_drift_is_not_taken_for_a_new_run(tmp_path):
    signal, b_values, directions = simulate_series()
    order = np.r_[0:6, 0, 6:11, 0, 11:16, 0]
    drifting = signal[..., order] * np.linspace(1, 0.93, len(order))
    load_series(scan_of(write_series(tmp_path, drifting, b_values[order], directions[order])))


@pytest.mark.parametrize(
    "order", [np.roll(np.r_[1:16], 1), np.r_[15:0:-1], np.r_[1:4, 9, 5:9, 4, 10:16]]
)
def test_directions_out_of_order_are_refused_and_no_frame_is_advised(tmp_path, order):
    signal, b_values, directions = simulate_series()
    path = write_series(tmp_path, signal, b_values, directions[np.r_[0, order]])
    for read in (fit_maps, lambda path: load_series(scan_of(path))):
        with pytest.raises(InputError, match=r"another order.*does not describe") as refusal:
            read(path)
        assert "frame" not in str(refusal.value)


def test_the_formula_for_the_gain_of_a_swap_matches_making_the_swap(rng):
    first, second = (np.cov(rng.normal(size=(6, 9))) for _ in range(2))
    changes = gradient_order._gains_of_swaps(first, second)
    for i, j in np.ndindex(6, 6):
        swap = np.arange(6)
        swap[[i, j]] = j, i
        assert changes[i, j] == pytest.approx(np.sum((first[np.ix_(swap, swap)] - first) * second))


def test_a_b0_listed_at_60_is_a_b0(tmp_path):
    signal, b_values, directions = simulate_series((1000, 2000))
    listed = b_values + 60 + np.resize([-5, 20, -20], len(b_values))
    series = load_series(
        scan_of(write_series(tmp_path, signal, listed, np.r_[[[1, 0, 0]], directions[1:]]))
    )
    np.testing.assert_allclose(series.unweighted(), signal[..., 0], rtol=1e-6)
    assert list(map(len, shells_of(series.b_values))) == [15, 15]


@pytest.mark.slow
@pytest.mark.parametrize("order", [np.r_[0:7, 0, 7:13], np.r_[1:7, 0, 7:13, 0]])
@pytest.mark.parametrize("gain", [0.4, 1.15, 3])
def test_the_runs_of_a_real_series_are_brought_to_one_gain(real_data, order, gain):
    opened = open_scan(scan_of(real_data / "dwi/canon_dwi.nii.gz"))
    expected = np.log(np.repeat([1, gain], 7))
    log_signal = volumes._log_signal(opened.load("dwi")[..., order] * np.exp(expected))
    actual = gains.log_gains(
        log_signal, volumes._levels(log_signal), opened.gradients.bmatrix[order]
    )
    np.testing.assert_allclose(actual, expected, atol=1e-3)
