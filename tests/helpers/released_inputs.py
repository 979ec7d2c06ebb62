"""Write the inputs behind the results in tests/released. Their content must never change."""

import numpy as np
import synthetic

from wmdrift.io.tables import read_table

LANDMARKS = np.random.default_rng(0).uniform(-10, 10, (30, 3))
TEMPLATES = {
    "bundles": (),
    "lor": ("--rounds", 1),
    "hydi": ("--rounds", 1),
    "tissue": ("--rounds", 4, "--resolution", 5),
}


def write_scans(folder):
    """Write an atlas and a study of four participants. Group B has lower FA."""
    rows = [
        synthetic.write_participant(folder, f"p{k}", k, 0.25 * (k % 2)) | {"group": "AB"[k % 2]}
        for k in range(4)
    ]
    synthetic.write_atlas(folder)
    synthetic.write_study(folder, rows)


def write_templated(folder, method):
    """Write two inputs that build a method's template and one newcomer; return their paths."""

    def write(stem, size):
        if method == "bundles":
            lines = [synthetic.bend(line, size)[0] for line in synthetic.tract(0, 30, 20)]
            return synthetic.save_lines(stem.with_suffix(".tck"), lines)
        if method == "tissue":
            path = stem.with_name(f"{stem.name}_T1w.nii")
            synthetic.write_head(path, size=size)
            return path
        shells = [1000, 2500] if method == "hydi" else [1000]
        return synthetic.write_series(stem, size=size, shells=shells, voxel=4.0)

    return [write(folder / f"{method}{k}", size) for k, size in enumerate((1.0, -1.0, 1.5))]


def landmarks(method, warp):
    """Return where the warp in a file takes some fixed points of the anatomy."""
    apply_warp, _ = synthetic.itk_warp(warp)
    points = synthetic.tract(0)[0] if method == "bundles" else LANDMARKS
    return apply_warp(points)


def write_visits(folder):
    """Write ten people at two sites, of whom two come twice. The patients have lower FA."""
    people = [*range(10), 0, 1]
    rows = [
        synthetic.write_participant(folder, f"p{k}", k, 0.15 * (person % 2))
        | {"group": "patient" if person % 2 else "control", "labels": "n/a"}
        | {"person": f"s{person}", "site": "south" if person // 2 % 2 else "north"}
        for k, person in enumerate(people)
    ]
    synthetic.write_atlas(folder)
    synthetic.write_study(folder, rows)


def write_newcomer(folder):
    """Write `later.tsv`, the sheet of one person who built no saved model."""
    row = synthetic.write_participant(folder, "new", 99, 0.1) | {"group": "patient"}
    synthetic.write_study(folder, [row | {"labels": "n/a"}], "later.yaml", participants="later.tsv")


def assert_outputs_remain(listing, out):
    """Check that each listed file is in an output folder, and begins with its listed columns."""
    for line in listing.read_text().splitlines():
        name, *columns = line.split("\t")
        assert (out / name).is_file(), name
        if columns:
            header = (out / name).read_text().partition("\n")[0].split("\t")
            assert header[: len(columns)] == columns, name


def run_tests_again(released, folder, sheet, measures, settings):
    """Test the correspondences in a released folder; return the new tests.tsv and the old."""
    from wmdrift.statistics.steps import points  # which the releases that record.py runs lack

    files = ([folder / name] for name in ("tests.tsv", "tests.json", "values.tsv", "limits.tsv"))
    labels = dict(zip(measures, measures, strict=True))
    points.run(sheet, labels, settings, False, [released / "correspondences.npz"], *files)
    # The interval of d was corrected; see docs/upgrading.md.
    old_tests = read_table(released / "tests.tsv").drop(
        columns=["d_low", "d_high"], errors="ignore"
    )
    return read_table(folder / "tests.tsv")[old_tests.columns], old_tests
