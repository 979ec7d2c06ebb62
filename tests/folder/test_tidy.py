"""These tests check what stays in the output folder, with a plan in place of Snakemake's."""

import shutil
from pathlib import Path

import pytest

from wmdrift.core.errors import InputWarning
from wmdrift.folder import names, receipts
from wmdrift.folder.inputs import stand_in
from wmdrift.folder.tidy import Planned, tidied

TESTS, MAPS, MODEL = "vbm/ring/tests.tsv", "vbm/ring/maps", "hdmm/ring/model.npz"
EFFECT = f"{MAPS}/A_minus_B_fa_effect.nii.gz"


def write(name, text="ours"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in an output folder in which one job has written three outputs, with receipts."""
    monkeypatch.chdir(tmp_path)
    receipts.FOLDER.mkdir(parents=True)
    with receipts.writing([TESTS, MAPS, MODEL], "logs/job.log"):
        for name in (TESTS, EFFECT, MODEL):
            write(name)


def tidy(outputs=(TESTS, MAPS, MODEL), remembered=True, pending=(), inputs=()):
    """Tidy the folder with a plan of `outputs`, and return those that must be remade."""

    def plan(targets, to_remake):
        return {
            name: Planned(remembered, name in (*pending, *to_remake), not Path(name).exists())
            for name in outputs
        }

    with tidied(plan, inputs) as to_remake:
        return to_remake


def visible_files():
    return {str(path) for path in Path().glob("[!.]*/**/*") if path.is_file()}


def set_aside():
    """Return the content of each file that was set aside."""
    return [path.read_text() for path in Path(".wmdrift/set_aside").rglob("*.*")]


def test_a_current_output_stays_though_it_was_touched():
    Path(TESTS).touch()
    assert tidy() == [] and visible_files() == {TESTS, EFFECT, MODEL} and not set_aside()


def test_a_pending_forgotten_or_unplanned_output_is_removed():
    tidy([TESTS, MAPS], pending=[TESTS])
    assert visible_files() == {EFFECT} and not Path("hdmm").exists()
    assert tidy([MAPS], remembered=False) == [MAPS] and not visible_files() and not set_aside()


def test_a_saved_model_that_the_study_reads_stays():
    tidy([], inputs=[MODEL])
    assert visible_files() == {MODEL}


@pytest.mark.parametrize(("name", "output"), [(TESTS, TESTS), (EFFECT, MAPS)])
def test_an_edited_result_is_set_aside_and_remade(name, output):
    write(name, "mine")
    with pytest.warns(InputWarning, match="changed since wmdrift wrote"):
        assert tidy() == [output]
    assert set_aside() == ["mine"] and not Path(output).exists()


def test_a_folder_that_has_lost_a_file_is_remade():
    Path(EFFECT).unlink()
    assert tidy() == [MAPS]


@pytest.mark.parametrize("has_receipts", [True, False])
def test_the_users_files_stay_where_they_are(has_receipts):
    user_files = {f"{MAPS}/mine.nii.gz", "vbm/ring/tests_sorted.tsv", "notes/ring/tests.tsv"}
    for name in user_files:
        write(name, "mine")
    if not has_receipts:
        shutil.rmtree(".wmdrift")
    tidy([])
    assert visible_files() == user_files and set_aside() == ([] if has_receipts else ["ours"] * 3)


def test_the_users_file_outlasts_a_folder_that_snakemake_replaces():
    user_file = f"{MAPS}/mine.txt"
    write(user_file, "mine")
    with tidied(lambda *_: {MAPS: Planned(remembered=True, pending=False, lost=False)}, []):
        shutil.rmtree(MAPS)
    assert Path(user_file).read_text() == "mine"


def test_the_output_of_an_unfinished_job_is_removed():
    with pytest.raises(KeyboardInterrupt), receipts.writing([MAPS], "logs/job.log"):
        raise KeyboardInterrupt
    assert tidy() == [MAPS] and not set_aside()


@pytest.mark.parametrize(
    "listing", sorted(Path(__file__).parents[1].glob("released/*/*outputs.txt"))
)
def test_every_released_output_is_known_by_its_name(listing):
    listed = [line.split("\t")[0] for line in listing.read_text().splitlines()]
    assert len(listed) > 20 and [name for name in listed if not names.is_output(name)] == []


def test_a_stand_in_follows_content_and_role_and_not_dates(tmp_path):
    def name_of(text, role):
        path = tmp_path / "scan.nii"
        path.write_text(text)
        return stand_in.__wrapped__(path, "subjects", "p", role)

    assert name_of("a", "fa") == name_of("a", "fa") != name_of("bb", "fa") != name_of("bb", "v1")
