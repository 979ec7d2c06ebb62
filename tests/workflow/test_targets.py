"""These tests run the example, and the targets `paper` and `validation`, on small studies."""

import numpy as np
import pytest
import yaml
from PIL import Image
from synthetic import degrees_between, wmdrift, write_atlas, write_participant, write_study

from wmdrift import packaged
from wmdrift.io.archives import load_maps
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow


def test_the_example_is_planned_whole_and_its_phantom_carries_the_planted_changes(tmp_path):
    wmdrift("init", "--example", tmp_path)
    planned = wmdrift("run", tmp_path, "all", "paper", "validation", "parcellations", "-n")
    assert all(
        rule in planned for rule in ("phantom_scan", "register", "paper_sweep", "scoreboard")
    )
    study = yaml.safe_load((tmp_path / "study.yaml").read_text())
    study["phantom"] |= {"deformation": 0, "noise": 0}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    ids = ["sub-01", "sub-07", "sub-13"]
    wmdrift("run", tmp_path, *(f"subjects/{who}/scan/maps.npz" for who in ids))
    control, low_fa, turned = (
        load_maps(tmp_path / f"out/subjects/{who}/scan/maps.npz") for who in ids
    )
    drop_centre, turn_centre = (
        np.array([change["centre"]], float) for change in study["phantom"]["changes"]
    )
    fa_difference = (
        control.sample(drop_centre).scalars["fa"] - low_fa.sample(drop_centre).scalars["fa"]
    )
    assert fa_difference == pytest.approx(0.12, abs=0.03)
    assert (
        9 < degrees_between(control.sample(turn_centre).axis, turned.sample(turn_centre).axis) < 22
    )


def test_the_experiments_of_each_method_are_planned_for_the_phantom(tmp_path):
    study = yaml.safe_load(packaged.EXAMPLE.with_name("all_methods.yaml").read_text())
    study |= {"participants": str(packaged.EXAMPLE.with_name("all_methods.tsv")), "output": "out"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    targets = [f"paper_{method}" for method in ("bundles", "lor", "hydi", "tissue")]
    planned = wmdrift("run", tmp_path, *targets, "--dry-run")
    assert all(target in planned for target in targets)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    rows = [write_participant(folder, f"p{k}", k) | {"group": "AB"[k // 2]} for k in range(4)]
    study = write_study(
        folder,
        rows,
        atlas=write_atlas(folder),
        rois={"ring": {"labels": [3], "components": 200}},
        methods=["hdmm_guided", "vbm"],
        paper={"components": [30, 200], "repeats": 2},
        validation={
            "group_size": 4,
            "fa_drops": [0.25],
            "turns": [],
            "null_cohorts": 1,
            "deformation": 1,
            "twins": 1,
            "studies": 2,
            "changes": {"radial": 0.3, "small_ball": 0.3, "widespread": 0.1, "turn": 10},
        },
    )
    wmdrift("run", study, "paper", "validation", "--cores", 2)
    return folder / "out"


def test_the_paper_tables_show_better_fits_with_more_components_and_match_the_data(out):
    tables = {n: read_table(out / f"tables/table{n}.tsv") for n in range(1, 9)}
    assert len(tables[1]) == 4 and tables[1]["rotation_error_deg"].median() < 0.2  # a ring can spin
    coarse, fine = (tables[5][tables[5]["components"] == m] for m in (30, 200))
    assert fine["mean"].max() < coarse["mean"].min()
    assert fine["significant_reduction"].all() and coarse["p_paired"].isna().all()
    fa = np.load(out / "vbm/ring/correspondences.npz")["fa"][:2].mean(axis=0)
    ranges = tables[8].set_index(["method", "group"])["iqr_of_mean_fa"]
    assert ranges["vbm", "A"] == pytest.approx(
        np.subtract(*np.quantile(fa, [0.75, 0.25])), rel=1e-4
    )
    assert {"hdmm", "tbss"} < set(tables[8]["method"])


@pytest.mark.parametrize("number", [1, 3, 4, 5, 6, 7])
def test_paper_figures_are_at_print_resolution(out, number):
    picture = Image.open(out / f"figures/figure{number}.png")
    assert round(picture.info["dpi"][0]) == 300 and np.std(picture.convert("L")) > 10
    assert (out / f"figures/figure{number}.pdf").read_bytes().startswith(b"%PDF")


def test_the_scoreboard_covers_every_method(out):
    board = read_table(out / "validation/scoreboard.tsv").set_index(
        ["measure", "planted", "method"]
    )
    guided, vbm = board.loc["fa", 0.25, "hdmm_guided"], board.loc["fa", 0.25, "vbm"]
    assert guided["error_mm"] < 0.9 * vbm["error_mm"]
    assert 0.85 < guided["recovered"] < 1.15 and guided["power"] > 0.8
    assert 0.5 < guided["extent"] <= 1
    null = board.xs(0, level="planted")
    assert len(null) == 4 and null["false_share"].max() < 0.1


def test_twins_are_planned_for_methods_that_match_on_other_data(tmp_path):
    for name in ("all_methods.yaml", "all_methods.tsv"):
        text = packaged.EXAMPLE.with_name(name).read_text().replace("../results/", "")
        (tmp_path / name).write_text(text.replace("twins: 0", "twins: 1"))
    planned = wmdrift("run", tmp_path / "all_methods.yaml", "twins", "--dry-run")
    assert "twin_series" in planned and "validation/twins1/bundles/" in planned


def test_twins_recover_what_was_planted(out):
    places = read_table(out / "validation/twins_places.tsv")
    board = read_table(out / "validation/twins.tsv")
    planted = places.query("measure == planted")
    assert len(planted) >= 4 and set(planted["method"]) == {"hdmm_guided", "vbm"}
    assert planted.query("planted != 'thickness'")["recovered"].between(0.6, 1.3).all()
    assert places.query("measure == 'fa' and planted == 'axis'")["effect"].abs().lt(0.02).all()
    board = board.query("measure != 'thickness'")
    assert (board["detectable"] > 0).all() and (board["false_share"] < 0.2).all()


def test_whole_studies_are_scored_at_both_levels(out):
    board = read_table(out / "validation/findings.tsv")
    assert set(board["levels"]) == {"equal", "5% apart"}
    assert {"widespread", "all"} < set(board["kind"])
    broad = board.query("kind != 'small_ball'")  # the default read-out blurs that by 4.5 mm
    assert broad[["recovered_fa", "recovered_md"]].stack().between(0.75, 1.1).all()
    assert np.std(Image.open(out / "validation/findings.png").convert("L")) > 10
