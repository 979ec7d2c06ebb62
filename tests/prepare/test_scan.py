"""Test that every format and storage order gives the same fibres, and that bad files are named."""

import gzip

import nibabel as nib
import numpy as np
import pytest
import synthetic
from synthetic import ORDERS, centres, components, degrees_between, grid, rings, save, to_world

from wmdrift import InputError
from wmdrift.core.errors import InputWarning
from wmdrift.io import images
from wmdrift.io.gradients import read_numbers
from wmdrift.prepare.scan import read_scan

FRAMES = {"tortoise": "voxel", "mrtrix": "ras", "ants": "voxel"}

UNITS = {"tortoise": 1e6, "dtitk": 1e3}

ORIENTATIONS = ["RAS", "LAS", "LPS", "PSL", "oblique"]


def read(format="fsl", frame=None, fit="wls", **files):
    return read_scan(
        {"files": files, "format": format, "frame": frame, "tensor_fit": fit, "check_axes": True}
    )


class Brain:
    """A synthetic brain of rings, which can be written in each format and compared with maps."""

    def __init__(self, kind="oblique", **options):
        self.shape, self.affine = grid(kind, **options)
        self.fa, self.axis, self.labels = rings(centres(self.shape, self.affine))
        self.tensors = synthetic.tensors_of(self.fa, self.axis)

    def tensor(self, format):
        return components(self.tensors, self.affine, FRAMES.get(format, "fsl"), ORDERS[format])

    def vectors(self, frame):
        signs = np.random.default_rng(0).choice([-1, 1], (*self.shape, 1))
        return signs * self.axis @ to_world(frame, self.affine)

    def dwi(self, folder, name="dwi.nii.gz"):
        self.values, self.directions = synthetic.gradient_scheme()
        np.savetxt(folder / "dwi.bval", self.values[None], "%d")
        return save(
            folder / name, synthetic.signal(self.tensors, self.values, self.directions), self.affine
        )

    def assert_matches(self, maps, tolerance=1e-4):
        np.testing.assert_allclose(maps.affine, self.affine, atol=1e-4)
        np.testing.assert_allclose(maps.fa.data, self.fa, atol=tolerance)
        assert degrees_between(maps.axis, self.axis)[self.labels > 0].max() < 0.2


@pytest.mark.parametrize("kind", ORIENTATIONS)
@pytest.mark.parametrize("format", ORDERS)
def test_tensors_of_every_format_give_the_same_maps(tmp_path, format, kind):
    brain = Brain(kind)
    data = brain.tensor(format) * UNITS.get(format, 1)
    data = data[..., None, :] if format in ("ants", "dtitk") else data
    maps, _ = read(format, tensor=save(tmp_path / "t.nii", data, brain.affine))
    brain.assert_matches(maps)
    assert np.nanmedian(maps.scalars["md"]) == pytest.approx(0.0008, rel=1e-4)
    np.testing.assert_allclose(
        maps.scalars["ad"] + 2 * maps.scalars["rd"], 3 * maps.scalars["md"], 1e-5
    )


def test_dipy_five_dimensional_tensor_as_dipy_writes_it(tmp_path):
    pytest.importorskip("dipy")
    from dipy.io.utils import nifti1_symmat
    from dipy.reconst.dti import lower_triangular

    brain = Brain()
    matrix = to_world("fsl", brain.affine)
    nifti1_symmat(lower_triangular(matrix.T @ brain.tensors @ matrix), brain.affine).to_filename(
        tmp_path / "t.nii"
    )
    brain.assert_matches(read("dipy", tensor=tmp_path / "t.nii")[0])


@pytest.mark.parametrize("kind", ["LAS", "oblique"])
@pytest.mark.parametrize("layout", ["fsl", "tortoise", "mrtrix", "dipy", "lps"])
def test_fa_and_vectors_in_every_layout_give_the_same_maps(tmp_path, layout, kind):
    brain = Brain(kind)
    vectors = brain.vectors("lps" if layout == "lps" else FRAMES.get(layout, "fsl"))
    minor_vectors = np.roll(vectors, 1, axis=-1)
    data = {
        "tortoise": np.concatenate([vectors, minor_vectors, minor_vectors], axis=-1),
        "mrtrix": np.concatenate([vectors * brain.fa[..., None], np.nan * minor_vectors], axis=-1),
        "dipy": np.stack([vectors, minor_vectors, minor_vectors], axis=-1),
    }.get(layout, vectors)
    files = {
        "fa": save(tmp_path / "fa.nii", brain.fa, brain.affine),
        "v1": save(tmp_path / "v.nii", data, brain.affine),
    }
    maps, _ = read("fsl", "lps", **files) if layout == "lps" else read(layout, **files)
    brain.assert_matches(maps)


@pytest.mark.filterwarnings("error::wmdrift.core.errors.InputWarning")
@pytest.mark.parametrize(
    "quirk", ["nan", "trailing", "scaled", "qform", "metres", "thick", "slab", "reordered"]
)
def test_unusual_storage_gives_the_same_maps(tmp_path, quirk):
    options = {
        "thick": {"size": np.array([2, 2, 5]), "shape": (26, 26, 11)},
        "slab": {"shape": (26, 26, 5)},
    }
    brain = Brain(**options.get(quirk, {}))
    fa = np.where(brain.fa > 0, brain.fa, np.nan) if quirk == "nan" else brain.fa
    image = nib.Nifti1Image(fa[..., None] if quirk == "trailing" else fa, brain.affine)
    vectors = nib.Nifti1Image(brain.vectors("ras"), brain.affine)
    if quirk == "scaled":
        image = nib.Nifti1Image(np.round(fa * 20000).astype(np.int16), brain.affine)
        image.header.set_slope_inter(1 / 20000, 0)
    elif quirk == "qform":
        image.set_qform(brain.affine, 1)
        image.set_sform(np.zeros((4, 4)), 0)
    elif quirk == "metres":
        image = nib.Nifti1Image(fa, np.diag([1e-3, 1e-3, 1e-3, 1]) @ brain.affine)
        image.header.set_xyzt_units("meter")
    elif quirk == "reordered":
        vectors = vectors.as_reoriented([[1, -1], [0, 1], [2, 1]])
    image.to_filename(tmp_path / "fa.nii")
    vectors.to_filename(tmp_path / "v.nii")
    brain.assert_matches(read("mrtrix", fa=tmp_path / "fa.nii", v1=tmp_path / "v.nii")[0])


@pytest.mark.parametrize("seed", range(12))
def test_a_mif_file_is_read_in_any_layout(tmp_path, seed):
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 100, (3, 4, 5, 6))
    _, affine = grid("oblique")
    ranks = rng.permutation(4)
    backwards = rng.random(4) < 0.5
    name, dtype = [("Float32LE", "<f4"), ("Int16BE", ">i2"), ("UInt8", "u1")][seed % 3]
    flat = np.empty(data.size, dtype)
    strides = [np.prod(np.array(data.shape)[ranks < rank]) for rank in ranks]
    for index in np.ndindex(data.shape):
        stored_index = np.where(backwards, np.array(data.shape) - 1 - index, index)
        flat[np.dot(stored_index, strides)] = data[index]
    lines = [
        "mrtrix image",
        "dim: 3,4,5,6",
        "vox: 2,2,2,nan",
        f"datatype: {name}",
        "scaling: 1,0.5",
    ]
    signs = np.where(backwards, "-", "+")
    layout = ",".join(f"{sign}{rank}" for sign, rank in zip(signs, ranks, strict=True))
    lines.append(f"layout: {layout}")
    lines += ["transform: " + ",".join(map(str, row / [2, 2, 2, 1])) for row in affine[:3]]
    raw = "\n".join([*lines, "file: . 1024", "END\n"]).encode().ljust(1024, b"\0") + flat.tobytes()
    path = tmp_path / ("a.mif.gz" if seed % 2 else "a.mif")
    path.write_bytes(gzip.compress(raw) if seed % 2 else raw)
    image = images.read_image(images.open_image(path))
    np.testing.assert_array_equal(image.data, 1 + 0.5 * data)
    np.testing.assert_allclose(image.affine, affine)


@pytest.mark.parametrize("fit", ["wls", "ols", "restore"])
def test_one_bvec_file_serves_las_and_ras(tmp_path, fit):
    if fit == "restore":
        pytest.importorskip("dipy")
    fibre = np.array([1, 1, 0]) / 2**0.5
    values, directions = synthetic.gradient_scheme()
    data = synthetic.signal(
        synthetic.tensors_of(np.full((4, 4, 4), 0.7), fibre), values, directions
    )
    np.savetxt(tmp_path / "bval", values[None])
    np.savetxt(tmp_path / "bvec", (directions * [-1, 1, 1]).T)
    for kind in ("LAS", "RAS"):
        dwi = save(tmp_path / "dwi.nii", data, grid(kind)[1])
        maps, _ = read(fit=fit, dwi=dwi, bval=tmp_path / "bval", bvec=tmp_path / "bvec")
        assert degrees_between(maps.axis, fibre).max() < 0.1
        np.testing.assert_allclose(maps.scalars["fa"], 0.7, atol=1e-3)


def test_restore_resists_a_corrupt_volume(tmp_path):
    pytest.importorskip("dipy")
    values, directions = synthetic.gradient_scheme(40)
    data = synthetic.signal(
        synthetic.tensors_of(np.full((3, 3, 3), 0.7), np.eye(3)[0]), values, directions
    )
    data += np.random.default_rng(0).normal(0, 5, data.shape)
    data[..., np.argmax(np.abs(directions[:, 0]))] += 500
    np.savetxt(tmp_path / "g.b", np.column_stack([directions, values]))
    files = {"dwi": save(tmp_path / "dwi.nii", data, np.eye(4)), "bvec": tmp_path / "g.b"}
    plain, robust = (
        np.abs(read(fit=fit, **files)[0].scalars["fa"] - 0.7).mean() for fit in ("wls", "restore")
    )
    assert robust < 0.01 < plain / 2


@pytest.mark.parametrize("table", ["rows", "columns", "commas", "tabs", ".b", ".bmtxt"])
def test_every_layout_of_gradient_table_gives_the_same_maps(tmp_path, table):
    brain = Brain()
    dwi = brain.dwi(tmp_path)
    suffix = table if table.startswith(".") else ".bvec"
    path = tmp_path / f"g{suffix}"
    x, y, z = (brain.directions @ to_world("voxel", brain.affine)).T
    rows = {
        "columns": brain.directions @ to_world("fsl", brain.affine),
        ".b": np.column_stack([brain.directions, brain.values]),
        ".bmtxt": (
            brain.values * np.array([x * x, 2 * x * y, 2 * x * z, y * y, 2 * y * z, z * z])
        ).T,
    }.get(table, (brain.directions @ to_world("fsl", brain.affine)).T)
    np.savetxt(path, rows, "%.7f", delimiter={"commas": ",", "tabs": "\t"}.get(table, " "))
    brain.assert_matches(read(dwi=dwi, bval=tmp_path / "dwi.bval", bvec=path)[0], 1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_number_tables_survive_any_spelling(tmp_path, seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(3, rng.integers(2, 9))).round(5)
    separator = rng.choice([" ", "\t", ",", ", ", ";", "   "])
    newline = rng.choice(["\n", "\r\n", " \n\n"])
    text = "".join(separator.join(f"{x:.5f}" for x in row) + newline for row in table)
    text = text.replace(".", ",") if "," not in separator and seed % 2 else text
    (tmp_path / "t").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    np.testing.assert_array_equal(read_numbers(tmp_path / "t"), table)


def test_a_wrong_count_names_the_table(tmp_path):
    brain = Brain()
    dwi = brain.dwi(tmp_path)
    np.savetxt(tmp_path / "short.bvec", brain.directions[1:].T)
    with pytest.raises(InputError, match=r"short\.bvec.*3 x 20.*21 volumes"):
        read(dwi=dwi, bval=tmp_path / "dwi.bval", bvec=tmp_path / "short.bvec")


def test_a_negative_eigenvalue_follows_one_rule_on_every_path(tmp_path):
    brain = Brain("LAS")
    eigenvalues = np.array([1.5, 0.2, -0.5])
    brain.tensors[13, 13, 13] = np.diag(eigenvalues) * 1e-3
    brain.fa[13, 13, 13] = np.sqrt(1.5 * np.sum((eigenvalues - 0.4) ** 2) / np.sum(eigenvalues**2))
    dwi = brain.dwi(tmp_path)
    np.savetxt(tmp_path / "g.b", np.column_stack([brain.directions, brain.values]))
    for files in (
        {"tensor": save(tmp_path / "t.nii", brain.tensor("fsl"), brain.affine)},
        {
            "fa": save(tmp_path / "fa.nii", brain.fa, brain.affine),
            "v1": save(tmp_path / "v.nii", brain.vectors("fsl"), brain.affine),
        },
        {"dwi": dwi, "bvec": tmp_path / "g.b"},
    ):
        maps, record = read(**files)
        assert (maps.scalars["fa"][13, 13, 13], record["capped"], record["left_out"]) == (1, 1, 0)


def test_absurd_tensors_are_counted_and_kept_out(tmp_path):
    brain = Brain()
    data = brain.tensor("tortoise") * 1e6
    data[13, 13, 10:14] = [[1e9] * 6, [np.nan, 1, 1, 0, 0, 0], [-700] * 6, [np.inf] * 6]
    maps, record = read("tortoise", tensor=save(tmp_path / "t.nii", data, brain.affine))
    assert record["left_out"] == 4
    assert not maps.valid[13, 13, 10:14].any()


def test_a_zeroed_block_is_reported_and_never_read_as_fa(tmp_path):
    brain = Brain("RAS")
    data = brain.tensor("fsl")
    data[8:12, 11:15, 11:15] = 0
    with pytest.warns(InputWarning, match="64 voxels inside the brain"):
        maps, _ = read(tensor=save(tmp_path / "t.nii", data, brain.affine))
    for cubic in (False, True):
        fa = maps.sample(np.random.default_rng(0).uniform(-12, 12, (5000, 3)), cubic).scalars["fa"]
        assert np.isnan(fa).any() and np.nanmin(fa) > 0.149


@pytest.mark.parametrize(
    ("written", "stated", "advice"),
    [("voxel", "fsl", "set to voxel"), ("ras", "fsl", "set to ras"), ("fsl", "lps", "set to fsl")],
)
def test_a_wrong_frame_is_refused_with_the_right_one(tmp_path, written, stated, advice):
    brain = Brain()
    data = components(brain.tensors, brain.affine, written, ORDERS["fsl"])
    with pytest.raises(InputError, match=rf"t\.nii.*{advice}"):
        read(frame=stated, tensor=save(tmp_path / "t.nii", data, brain.affine))


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (lambda v: v * [1, -1, 1], "y component flipped"),
        (lambda v: v[..., [1, 0, 2]], "x and y components swapped"),
        (np.abs, "colour map"),
    ],
)
def test_spoiled_vectors_are_refused(tmp_path, spoil, advice):
    brain = Brain()
    vectors = save(tmp_path / "v.nii", spoil(brain.vectors("fsl")), brain.affine)
    with pytest.raises(InputError, match=advice):
        read(fa=save(tmp_path / "fa.nii", brain.fa, brain.affine), v1=vectors)


@pytest.mark.parametrize(
    ("written", "stated"), [("fsl", "mrtrix"), ("tortoise", "fsl"), ("afni", "fsl")]
)
def test_a_wrong_order_is_refused_with_the_right_format(tmp_path, written, stated):
    brain = Brain()
    with pytest.raises(InputError, match=f"Set 'format' to .*{written}"):
        read(stated, tensor=save(tmp_path / "t.nii", brain.tensor(written), brain.affine))


def test_a_slab_with_one_direction_is_not_refused(tmp_path):
    fa = np.zeros((30, 30, 30))
    fibre = np.array([0, 0.6, 0.8])
    fa[2:-2, 2:-2, 12:17] = 0.7
    data = components(synthetic.tensors_of(fa, fibre), np.eye(4), "ras", ORDERS["mrtrix"])
    maps, _ = read("mrtrix", tensor=save(tmp_path / "t.nii", data, np.eye(4)))
    assert degrees_between(maps.axis[maps.valid], fibre).max() < 0.1


def test_the_sform_wins_with_a_warning(tmp_path):
    image = nib.Nifti1Image(np.ones((4, 4, 4)), np.eye(4))
    image.set_qform(nib.affines.from_matvec(np.eye(3), [20, 0, 0]), 1, update_affine=False)
    image.to_filename(tmp_path / "a.nii")
    with pytest.warns(InputWarning, match="20 mm apart"):
        np.testing.assert_array_equal(images.load_volume(tmp_path / "a.nii").affine, np.eye(4))


def test_fa_and_v1_on_different_grids_are_named(tmp_path):
    brain = Brain("RAS")
    vectors = save(tmp_path / "v.nii", brain.axis, brain.affine + np.eye(4, k=3))
    with pytest.raises(InputError, match=r"v\.nii.*fa\.nii.*different grids"):
        read(fa=save(tmp_path / "fa.nii", brain.fa, brain.affine), v1=vectors)
