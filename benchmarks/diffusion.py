"""These benchmarks compare `lor` and `hydi` with mrregister and greedy, and try real scans."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import series as pairs
from apart import command, cpu_timed
from scipy import ndimage
from sweep import least_error, rows, sweep

from wmdrift.core import axes
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.core.series import B0, Series
from wmdrift.core.warp import Warp
from wmdrift.io.nifti import load_warp
from wmdrift.io.series import save_series, scan_of
from wmdrift.methods.hydi.basis import Basis
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation, Field

# The scan, the seed, whether it is a slab, and the warp's length scale in mm.
CASES = {
    "whole brain": ("niivue", 4, False, 20),
    "slab": ("bangalore", 5, True, 20),
    "gentle warp": ("prisma", 8, False, 40),  # the one scan here that the defaults were chosen on
}
GREEDY = [
    f"-m {metric} -s {update}vox {total}vox"
    for metric in ("WNCC 2x2x2", "SSD")
    for update, total in ((1.732, 0.707), (1.732, 0.5), (1.732, 0.3), (3, 0.5))
]
MRREGISTER = [  # all but the default start from the true pose, as greedy does
    "-type affine_nonlinear",
    "-type nonlinear -nl_disp_smooth 0.5",
    "-type nonlinear -nl_disp_smooth 0.5 -nl_lmax 2,2,2",
]
PEOPLE = [("prisma_ortho", "xa30"), ("canon", "vanderbilt"), ("toshiba", "sag")]


def _register(method, fixed, moving, *flags):
    """Run `wmdrift register`, and return its warp and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as out:
        memory = command("register", method, fixed, moving, "--out", out, *flags)[1]
        return load_warp(Path(out, "warp.nii.gz")), memory


def _recover_known_warps(data, method, counts):
    """Score every case. mrregister is slow, so the first case chooses its settings for the rest."""
    settings = MRREGISTER
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            settings = yield from _case(data, method, counts, case, Path(folder), settings)


def _case(data, method, counts, case, folder, settings):
    """Score one case, and return mrregister's default and best settings."""
    name, seed, is_slab, length = CASES[case]
    fixed, moving, points, truth = pairs.known_pair(data, name, counts, seed, is_slab, length)
    files = pairs.write_pair(folder, fixed, moving)

    def scores(warp, seconds):
        error = pairs.error(warp, points, truth)
        return {
            "mm": error,
            "CPU seconds": seconds,
            "least Jacobian": warp.min_jacobian_determinant(),
        }

    def tune(peer, register, settings):
        return sweep(
            case, peer, lambda flags: scores(*cpu_timed(register, flags)), settings, least_error
        )

    yield case, "mm before", np.linalg.norm(truth - points, axis=1).mean()
    _register(method, *files, "--iterations", 1)  # compiles, if that is still to do
    (ours, memory), seconds = cpu_timed(_register, method, *files)
    yield from rows(case, method, scores(ours, seconds) | {"GB": memory})
    yield from tune("greedy", partial(pairs.by_greedy, fixed, moving), GREEDY)
    yield case, "FOD fits CPU seconds", cpu_timed(pairs.fit_fods, folder)[1]
    default_and_best = yield from tune("mrregister", partial(pairs.by_mrregister, folder), settings)
    return default_and_best


def lor(data):
    yield from _recover_known_warps(data, "lor", pairs.ONE_SHELL)


def hydi(data):
    yield from _recover_known_warps(data, "hydi", pairs.THREE_SHELLS)


def orientation():
    """Recover a known warp of a ball with one FA and MD, where only the fibres tell the warp."""
    grid = Grid.around(np.array([[-60.0] * 3, [60.0] * 3]), pairs.VOXEL)
    points = grid.points()
    radius = np.linalg.norm(grid.points(), axis=-1)
    axis = axes.unit(Field.random(np.random.default_rng(0), 1, 15, 3)(points))
    maps = Maps(grid.affine, axis, {"fa": np.where(radius < 54, 0.6, np.nan)})
    warps = [Deformation.seeded([1], size, 20) for size in (2.5, 0)]
    inner = points[radius < 35]
    yield "ball", "mm before", np.linalg.norm(warps[0](inner) - inner, axis=1).mean()
    for method, shells, flags_without_axes in (
        ("lor", pairs.ONE_SHELL, ("--kappa", 0)),
        ("hydi", pairs.THREE_SHELLS, ("--term-b", "false")),
    ):
        scans = [pairs.scanned(maps, grid, warp, shells, k)[0] for k, warp in enumerate(warps)]
        with tempfile.TemporaryDirectory() as folder:
            files = *pairs.write_pair(Path(folder), *scans), "--check-axes", "false"
            for flags in ((), flags_without_axes):
                error = pairs.error(_register(method, *files, *flags)[0], inner, warps[0](inner))
                yield "ball", " ".join(map(str, (method, *flags, "mm"))), error


def _agreement(fixed, moving, warp):
    """Return the correlation of FA in the brain, and the median angle where FA is above 0.4."""
    (fa, axis) = fixed
    (other_fa, other_axis) = moving
    points = Image(ndimage.binary_erosion(fa.data > 0), fa.affine).nonzero_points()
    points = points[other_fa.nearest(warp(points)) > 0]
    warped_points = warp(points)
    fixed_fa = fa.nearest(points)
    dyads = Image(other_fa.data[..., None] * axes.dyad(other_axis.data), other_fa.affine)
    turned = axes.turn_back(axes.principal(dyads.linear(warped_points)), warp.jacobian(points))
    angles = np.degrees(axes.angle(turned, axis.nearest(points)))
    correlation = np.corrcoef(fixed_fa, other_fa.linear(warped_points))[0, 1]
    return correlation, np.nanmedian(angles[fixed_fa > 0.4])


def lor_real(data):
    """Register one person twice and different people, and then recover a known warp of FiberCup."""
    for names in [("prisma_ortho", "prisma_tilted"), *PEOPLE]:
        files = [data / "dwi" / f"{name}_dwi.nii.gz" for name in names]
        maps = [pairs.maps_of(load_series(scan_of(path))) for path in files]
        warps = {"affine": _affine(*files), "lor": _register("lor", *files)[0]}
        for stage, warp in warps.items():
            correlation, angle = _agreement(*maps, warp)
            yield " and ".join(names), f"{stage} FA correlation", correlation
            yield " and ".join(names), f"{stage} degrees", angle
        yield " and ".join(names), "least Jacobian", warps["lor"].min_jacobian_determinant()
    yield from _fibercup(data)


def _affine(fixed, moving):
    """Return the affine stage of `lor` alone, as a warp."""
    from wmdrift.methods.lor import Settings, profiles, register

    settings = Settings(spacings=[])
    images = (profiles.diffusivity(load_series(scan_of(path))) for path in (fixed, moving))
    return register.register(*images, settings)


def fibercup(data, acquisition):
    """Return one of the two acquisitions of the FiberCup phantom."""
    import nibabel as nib

    image = nib.load(data / f"fibercup/acq-{acquisition}_b-1500.nii.gz")
    table = np.loadtxt(data / "fibercup/grad64.txt")[:, :3]
    signal = image.get_fdata(dtype=np.float32)
    b_values = 1500.0 * table.any(axis=1)
    directions = np.nan_to_num(axes.unit(table))
    return Series(signal, image.affine, b_values, directions, signal[..., 0] > 0)


def _fibercup(data):
    """Recover a warp of the second acquisition within its plane, so that the noise differs."""
    import nibabel as nib

    moving = fibercup(data, 1)
    rescan = fibercup(data, 2)
    truth = Deformation.seeded([3], 2.5, 25)
    truth.field.amplitude[:, 2] = truth.field.frequency[2] = 0
    fixed = signals.warped(rescan, truth, (rescan.b_values, rescan.directions))
    fibres = nib.load(data / "fibercup/wm.nii.gz").get_fdata() > 0
    # Where bundles cross, the directions of the neighbours disagree.
    dyads = axes.dyad(pairs.maps_of(moving)[1].data) * fibres[..., None]
    eigenvalues = np.linalg.eigvalsh(axes.unpack(ndimage.gaussian_filter(dyads, (1.5, 1.5, 1, 0))))
    crossing = fibres & (eigenvalues[..., 1] > 0.4 * eigenvalues[..., 2])
    with tempfile.TemporaryDirectory() as folder:
        for name, series in (("fixed", fixed), ("moving", moving)):
            save_series(Path(folder, name), series)
        warp = _register("lor", Path(folder, "fixed.nii.gz"), Path(folder, "moving.nii.gz"))[0]
    points = fixed.grid.points()
    for name, mask in (("fibres", fibres), ("crossings", crossing)):
        in_mask = points[Image(mask, moving.affine).nearest(truth(points))]
        for when, estimate in (
            ("before", Warp.from_affine(fixed.grid, np.eye(4))),
            ("after", warp),
        ):
            yield f"FiberCup {name}", f"mm {when}", pairs.error(estimate, in_mask, truth(in_mask))


def hydi_basis(data):
    """Measure the error in S / S₀ on every fifth weighted volume, from a fit to the others."""
    from dipy.core.gradients import gradient_table
    from dipy.reconst.shore import ShoreModel

    for name in ("2shell", "8shell"):
        series = load_series(scan_of(data / f"multishell/mdt_{name}_dwi.nii.gz"))
        b_values = series.b_values
        directions = series.directions * (series.b_values > B0)[:, None]
        signal = series.attenuation()
        held_out = np.zeros(len(b_values), bool)
        held_out[np.flatnonzero(b_values > B0)[::5]] = True
        basis = Basis.for_tables([b_values[~held_out]], 0.0305)
        fitted = signal[:, ~held_out] @ basis.fitter(b_values[~held_out], directions[~held_out]).T
        predictions = {"BFOR": fitted @ basis.design(b_values[held_out], directions[held_out]).T}
        tables = [
            gradient_table(b_values[volumes], bvecs=directions[volumes])
            for volumes in (~held_out, held_out)
        ]
        for order in (4, 6):
            model = ShoreModel(tables[0], radial_order=order, zeta=700)
            predictions[f"SHORE {order}"] = _shore(model, signal[:, ~held_out], tables[1], order)
        for model_name, prediction in predictions.items():
            rmse = np.sqrt(np.mean((prediction - signal[:, held_out]) ** 2))
            yield name, f"{model_name} RMSE", rmse


def _shore(model, signal, table, order):
    from dipy.reconst.shore import shore_matrix

    return model.fit(signal).shore_coeff @ shore_matrix(order, model.zeta, table, tau=model.tau).T
