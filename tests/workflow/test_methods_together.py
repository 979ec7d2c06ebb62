"""These tests run several methods in one study."""

import numpy as np
import pytest
from synthetic import bend, centres, grid, rings, save, wmdrift, write_series, write_study

from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

BEND_SIZES = {"a": 1.0, "b": -1.0, "c": 0.5, "d": -0.5}

METHODS = ["hydi", "tissue"]  # the rules of `lor` are those of `hydi`


def participant(folder, who):
    """Write a participant whose head moved by 5 mm between series and T1, and return their row."""
    write_series(folder / who, size=BEND_SIZES[who], shells=[1000, 2500])
    shape, affine = grid("LAS", (40, 40, 40))
    save(
        folder / f"{who}_labels.nii",
        rings(bend(centres(shape, affine), BEND_SIZES[who])[0])[2],
        affine,
    )
    fa = rings(bend(centres(shape, affine) + np.array([3, -4, 0]), BEND_SIZES[who])[0])[0]
    noise = np.random.default_rng(ord(who)).normal(0, 10, shape)
    save(folder / f"{who}_T1w.nii", (np.where(fa > 0.3, 1000, 650) + noise) * (fa > 0), affine)
    files = {"dwi": f"{who}.nii.gz", "labels": f"{who}_labels.nii", "t1": f"{who}_T1w.nii"}
    return {"participant_id": who, "group": "A" if who in ("a", "b") else "B", **files}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("together")
    file = write_study(
        folder,
        [participant(folder, who) for who in BEND_SIZES],
        methods=METHODS,
        template_participants=["a", "b"],
        statistics={"measures": ["fa", "wm", "jacobian", "msd"]},
        hydi={"rounds": 1},
        tissue={"rounds": 4},
    )
    wmdrift("run", file, "--cores", 2)
    return file


@pytest.mark.parametrize("method", METHODS)
def test_points_correspond_in_builders_and_others_alike(study, method):
    correspondences = np.load(study.parent / f"out/{method}/ring/correspondences.npz")
    sources = [
        bend(x, size)[0]
        for x, size in zip(correspondences["position"], BEND_SIZES.values(), strict=True)
    ]
    error = np.linalg.norm(sources - np.mean(sources, axis=0), axis=2).mean()
    assert error < (1.0 if method == "tissue" else 0.4)  # a ring of one intensity can spin
    assert np.nanmedian(correspondences["fa"]) > 0.48


def test_each_method_tests_its_own_measures(study):
    out = study.parent / "out"
    tested = [set(read_table(out / f"{method}/ring/tests.tsv")["measure"]) for method in METHODS]
    assert tested == [{"fa", "msd"}, {"fa", "wm", "jacobian"}]
    correspondences = np.load(out / "tissue/ring/correspondences.npz")
    assert (
        0.4 < np.median(correspondences["wm"]) < 0.7
    )  # a thin ring fills about half of the 6 mm around it
    assert 0.8 < np.median(correspondences["jacobian"]) < 1.25
    assert read_table(out / "tables/tissue_volumes.tsv")["participant_id"].tolist() == list(
        BEND_SIZES
    )


def test_one_report_compares_the_methods(study):
    pairs = read_table(study.parent / "out/tables/agreement/ring/pairs.tsv")
    assert len(pairs) == 1 and pairs["points"].min() > 1000
    page = (study.parent / "out/report.html").read_text()
    assert all(name in page for name in ("Du et al.", "Blaiotta", "agree"))


def test_rounds_leave_nothing_behind_and_are_redone_when_a_scan_changes(study):
    assert not list((study.parent / "out").glob("*/rounds/**/*.npz"))
    assert "rounds_" not in wmdrift("run", study, "--dry-run")
    save(study.parent / "a_T1w.nii", np.random.default_rng(0).random((40, 40, 40)), grid()[1])
    assert "rounds_align" in wmdrift("run", study, "tissue/ring/tests.tsv", "--dry-run")
    assert "rounds_" not in wmdrift("run", study, "hydi/ring/tests.tsv", "--dry-run")


def test_check_says_what_each_method_lacks(tmp_path):
    rows = [participant(tmp_path, who) for who in BEND_SIZES]
    write_series(tmp_path / "b")
    rows[2]["t1"] = ""
    printed = wmdrift("check", write_study(tmp_path, rows, methods=METHODS), expect=1)
    assert "b.nii.gz: has a single shell" in printed and "'c': the method 'tissue' needs" in printed
