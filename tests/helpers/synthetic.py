"""Make small inputs with known answers. Files are written without using wmdrift's conventions."""

import subprocess
import sys

import nibabel as nib
import numpy as np
import yaml
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation

from wmdrift import PointSet

ORDERS = {
    "tortoise": "xx yy zz xy xz yz",
    "fsl": "xx xy xz yy yz zz",
    "mrtrix": "xx yy zz xy xz yz",
    "dipy": "xx xy xz yy yz zz",
    "ants": "xx xy yy xz yz zz",
    "dtitk": "xx xy yy xz yz zz",
    "afni": "xx xy yy xz yz zz",
}


def arch(seed, count=400, bend=0.0):
    """Return a point set on a curved sheet, with varying axes and FA."""
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-1.2, 1.5, count), rng.uniform(-8, 8, count)
    radius = 20 + rng.normal(0, 0.7, count) + bend * np.sin(2 * u)
    position = np.column_stack([v, 1.3 * radius * np.sin(u), radius * np.cos(u) + 0.05 * v**2])
    axis = np.column_stack([np.ones(count), 0.4 * u, 0.08 * v]) + rng.normal(0, 0.08, (count, 3))
    return PointSet(position, axis, {"fa": 0.55 + 0.12 * u + rng.normal(0, 0.03, count)})


def moved(points, rotation, shift=0.0, scale=1.0):
    """Return a point set after a similarity transform."""
    position = scale * points.position @ rotation.T + shift
    return PointSet(position, points.axis @ rotation.T, points.scalars)


def degrees_between(first, second):
    """Return the angle in degrees between unit axes (..., 3), whose signs are ignored."""
    return np.degrees(np.arccos(np.abs(np.sum(first * second, axis=-1)).clip(0, 1)))


def grid(kind="RAS", shape=(26, 26, 26), size=2.0):
    """Return the shape and the affine of a grid that is centred on the origin.

    `kind` gives the voxel axes, such as LAS or PSL, or is `oblique`. `size` is a voxel's, in mm.
    """
    if kind == "oblique":
        directions = Rotation.from_euler("xyz", [20, -25, 30], degrees=True).as_matrix()
    else:
        world = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
        directions = np.column_stack([world[letter] for letter in kind])
    affine = np.eye(4)
    affine[:3, :3] = directions * size
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    return shape, affine


def centres(shape, affine):
    """Return the world position (X, Y, Z, 3) of every voxel centre."""
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def rings(points):
    """Return FA, axes and labels at world points, in a ball of brain with two tilted rings."""
    fa = np.full(points.shape[:-1], 0.15)
    labels = np.zeros(points.shape[:-1], np.int16)
    axis = np.broadcast_to(np.array([0.6, -0.48, 0.64]), points.shape).copy()
    for label, normal, radius in ((3, [1, 2, 3], 16), (35, [-3, 1, 1], 8)):
        normal = normal / np.linalg.norm(normal)
        tangent = np.cross(normal, points + 1e-6)
        from_normal = np.linalg.norm(tangent, axis=-1)
        distance = np.hypot(from_normal - radius, points @ normal)
        tube = distance < 4.2
        fa[tube] = 0.72 - 0.012 * distance[tube] ** 2 + 0.004 * points[tube][:, 0]
        axis[tube] = tangent[tube] / from_normal[tube, None]
        labels[tube] = label
    return fa * (np.linalg.norm(points, axis=-1) < 24), axis, labels


def tensors_of(fa, axis, md=0.0008):
    """Return cylindrical tensors (..., 3, 3) with this FA, axis and MD; zero where FA is zero."""
    stretch = (fa / np.sqrt(3 - 2 * fa**2))[..., None, None]
    outer = axis[..., :, None] * axis[..., None, :]
    return md * ((1 - stretch) * np.eye(3) + 3 * stretch * outer) * (fa > 0)[..., None, None]


def to_world(frame, affine):
    """Return the matrix (3, 3) that takes vectors from a file's `frame` to world RAS."""
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    flipped = directions * [-1, 1, 1] if np.linalg.det(directions) > 0 else directions
    matrices = {"voxel": directions, "fsl": flipped, "ras": np.eye(3), "lps": np.diag([-1, -1, 1])}
    return matrices[frame]


def components(tensors, affine, frame, order):
    """Return world tensors (..., 3, 3) as a file stores them (..., 6), in a frame and an order."""
    matrix = to_world(frame, affine)
    stored = matrix.T @ tensors @ matrix
    return np.stack([stored[..., "xyz".index(a), "xyz".index(b)] for a, b in order.split()], -1)


def save(path, data, affine):
    """Write a NIfTI image, with floats in single precision, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data = np.asarray(data)
    if data.dtype.kind == "f":
        data = data.astype(np.float32)
    nib.Nifti1Image(data, affine).to_filename(path)
    return path


def gradient_scheme(count=20):
    """Return the b-values and world directions of one b=0 volume and `count` at b=1000."""
    directions = np.random.default_rng(5).normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.array([0] + [1000] * count), np.vstack([np.zeros(3), directions])


def signal(tensors, values, directions):
    """Return the noiseless signal (..., V) of tensors (..., 3, 3): 1000 exp(−b gᵀ D g), or zero."""
    decay = np.einsum("v,va,...ab,vb->...v", values, directions, tensors, directions)
    return 1000 * np.exp(-decay) * tensors.any(axis=(-1, -2))[..., None]


def write_participant(folder, who, seed, drop=0.0):
    """Write a TORTOISE tensor and labels, and return the participant's row of the sheet.

    `drop` lowers FA around one side of the large ring.
    """
    rng = np.random.default_rng(seed)
    shape, affine = grid("LPS")
    points = centres(shape, affine) * rng.uniform(0.97, 1.03, 3) + rng.normal(0, 0.5, 3)
    fa, axis, labels = rings(points)
    fa -= drop * (labels == 3) * (points[..., 0] > 9)
    fa = np.where(fa > 0, fa + rng.normal(0, 0.015, shape), 0)
    axis += rng.normal(0, 0.03, axis.shape)
    tensors = tensors_of(fa, axis / np.linalg.norm(axis, axis=-1, keepdims=True), 800)
    save(
        folder / f"{who}_L1_DT.nii.gz",
        components(tensors, affine, "voxel", ORDERS["tortoise"]),
        affine,
    )
    save(folder / f"{who}_labels.nii.gz", labels, affine)
    return {
        "participant_id": who,
        "tensor": f"{who}_L1_DT.nii.gz",
        "labels": f"{who}_labels.nii.gz",
    }


def write_atlas(folder):
    """Write the rings as an atlas, and return the `atlas` entry of a study file."""
    shape, affine = grid("LAS", (30, 30, 30))
    fa, _, labels = rings(centres(shape, affine))
    save(folder / "atlas_fa.nii.gz", fa, affine)
    save(folder / "atlas_labels.nii.gz", labels, affine)
    (folder / "names.txt").write_text("3\tOuter ring\n35\tInner ring\n")
    return {"fa": "atlas_fa.nii.gz", "labels": "atlas_labels.nii.gz", "names": "names.txt"}


def write_study(folder, rows, name="study.yaml", **settings):
    """Write a sheet of `rows` and a study file of `settings`, and return the study file's path."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([str(row.get(column, "n/a")) for column in columns] for row in rows)]
    sheet = settings.setdefault("participants", "participants.tsv")
    (folder / sheet).write_text("".join("\t".join(line) + "\n" for line in lines), "utf-8")
    settings.setdefault("rois", {"ring": {"labels": [3], "components": 60}})
    (folder / name).write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")
    return folder / name


def command(*arguments):
    """Return the command line that runs wmdrift with these arguments."""
    return [sys.executable, "-m", "wmdrift", *map(str, arguments)]


def wmdrift(*arguments, expect=0, **options):
    """Run the command as a user would, and return all that it printed."""
    process = subprocess.run(command(*arguments), capture_output=True, text=True, **options)
    printed = process.stdout + process.stderr
    assert process.returncode == expect, printed[-4000:]
    assert "Traceback" not in printed, printed[-4000:]
    return printed


def tract(seed, count=80, points=40):
    """Return `count` streamlines (points, 3) that hook and fan out, with no symmetry."""
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, points)[:, None]
    centre = np.hstack([12 * t**2, 22 * np.cos(3.4 * t) + 14 * t, 18 * np.sin(3.4 * t)])
    spread = rng.normal(size=(count, 1, 3)) * [1.6, 1.0, 1.2] * (1 + 2.5 * t**3)
    return list(centre + spread + rng.normal(0, 0.4, (count, 1, 3)) * np.sin(7 * t))


def save_lines(path, lines):
    """Write streamlines in world RAS mm, and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), str(path))
    return path


def itk_warp(path):
    """Read an ITK displacement field without wmdrift.

    Return a function that maps world points, and the Jacobian determinant (X, Y, Z) at each voxel.
    """
    image = nib.load(path)
    assert image.shape[3:] == (1, 3) and image.header["intent_code"] == 1007
    field = image.get_fdata()[:, :, :, 0] * [-1, -1, 1]
    inverse = np.linalg.inv(image.affine)
    gradients = np.stack(np.gradient(field, axis=(0, 1, 2)), -1) @ inverse[:3, :3]
    interpolate = RegularGridInterpolator([np.arange(n) for n in field.shape[:3]], field)

    def apply_warp(points):
        return points + interpolate(nib.affines.apply_affine(inverse, points))

    return apply_warp, np.linalg.det(np.eye(3) + gradients)


def bend(points, size=1.5):
    """Return points (..., 3) moved by a smooth map with no folds, and its Jacobians (..., 3, 3)."""
    phase = points[..., [1, 2, 0]] / 12 + [0.3, 1.1, 2.0]
    jacobians = np.eye(3) + size / 12 * np.cos(phase)[..., None] * np.eye(3)[[1, 2, 0]]
    return points + size * np.sin(phase), jacobians


def write_series(
    stem, kind="RAS", size=0.0, shells=(1000,), count=24, scale=1.0, turn=0.0, voxel=2.0
):
    """Write the rings as a series with FSL's tables, after `bend` and a `turn` in degrees."""
    shape, affine = grid(kind, (round(56 / voxel),) * 3, voxel)
    rotation = Rotation.from_euler("z", turn, degrees=True).as_matrix()
    points, jacobians = bend(centres(shape, affine) @ rotation.T, size)
    fa, axis, _ = rings(points)
    axis = np.linalg.solve(jacobians @ rotation, axis[..., None])[..., 0]
    md = 0.0008 + 0.00015 * np.prod(np.sin(points / 4 + 1), axis=-1)[..., None, None]
    tensors = tensors_of(fa, axis / np.linalg.norm(axis, axis=-1, keepdims=True), md)
    values = np.r_[0, np.repeat(shells, count)]
    directions = gradient_scheme(len(values) - 1)[1]
    clean = signal(tensors, values, directions)
    noise = np.random.default_rng(count).normal(0, 8, clean.shape) * (clean > 0)
    path = save(stem.with_suffix(".nii.gz"), scale * np.abs(clean + noise), affine)
    np.savetxt(stem.with_suffix(".bval"), values[None], "%g")
    np.savetxt(stem.with_suffix(".bvec"), (directions @ to_world("fsl", affine)).T)
    return path


def head(kind="RAS", size=0.0, turn=(0, 0, 0)):
    """Return a 3 mm head's affine and fractions (X, Y, Z, 5) of GM, WM, CSF, bone and scalp."""
    shape, affine = grid(kind, (56, 56, 56), 3.0)
    rotation = Rotation.from_euler("xyz", turn, degrees=True).as_matrix()
    points = bend(centres(shape, affine) @ rotation.T, size)[0]
    x, y, z = np.moveaxis(points, -1, 0)
    depth = 52 * (1 - np.linalg.norm(points / [49, 62, 38], axis=-1))
    depth += 22 * np.exp(-np.sum((points - [0, -35, -32]) ** 2, axis=-1) / 700)
    folds = 3 * (np.sin(x / 4.5 + y / 11) + np.sin(y / 5 + z / 9 + 1) + np.sin(z / 4 + x / 13 + 2))
    ventricle = 9 - np.linalg.norm((points - [9, 10, 4]) * [1, 0.6, 1], axis=-1)
    edges = np.stack(
        [np.minimum(depth - 11 - folds, depth - 3), depth, depth + 3, depth + 9, depth + 15],
        axis=-1,
    )
    cumulative = np.clip(0.5 + edges / 3, 0, 1)
    fractions = np.diff(cumulative, prepend=0)[..., [1, 0, 2, 3, 4]]
    fluid = np.clip(0.5 + ventricle / 3, 0, 1)[..., None]
    return affine, fractions * (1 - fluid) + fluid * np.eye(5)[2]


def write_head(path, contrast="t1", shading=0.0, stripped=False, **pose):
    """Write a structural scan of `head`; return its true tissue fractions and its bias field."""
    affine, fractions = head(**pose)
    brightness = {"t1": [0.7, 1, 0.25, 0.08, 1.1], "t2": [0.55, 0.38, 1, 0.05, 0.3]}[contrast]
    bias = np.exp(shading * centres(fractions.shape[:3], affine) @ [0.01, -0.006, 0.008])
    noise = np.random.default_rng(len(path.name)).normal(0, 0.02, bias.shape)
    scan = 500 * np.abs(fractions @ brightness * bias + noise)
    if stripped:
        brain = fractions[..., :3].sum(axis=-1) > 0.5
        scan = scan * brain
    save(path, scan, affine)
    return fractions, bias


def directional_derivative(function, x, direction, step):
    """Return the derivative of a function at x along a direction, by central differences."""
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def shape_gap(first, second):
    """Return the mean distance between matched points, after the best rigid alignment."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    rotation = Rotation.align_vectors(first, second)[0]
    return np.linalg.norm(first - rotation.apply(second), axis=1).mean()
