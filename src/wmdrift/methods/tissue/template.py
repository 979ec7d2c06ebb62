"""The template is a cohort's tissue probability maps and intensity priors, built in rounds.

A template is a mapping of arrays, whose keys `stored` describes.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.names import CONTRASTS
from wmdrift.methods.tissue import Settings, classes, probability, stored, wishart
from wmdrift.methods.tissue.affine import Affine
from wmdrift.methods.tissue.probability import ProbabilityMaps
from wmdrift.methods.tissue.register import FINEST, LEVELS, Fit, resume
from wmdrift.methods.tissue.sampling import SampledScan
from wmdrift.methods.tissue.wishart import Wishart

_CLASS_COUNT = len(classes.NAMES)


def stage(number: int, rounds: int) -> tuple[int, bool]:
    """Return the level of round `number` of so many `rounds`, and whether it is the level's last.

    The first round is affine, and the others are shared among the three finer levels.
    """

    def level_of(n: int) -> int:
        return 0 if n == 1 else FINEST - FINEST * (rounds - n) // (rounds - 1)

    level = level_of(number)
    return level, number == rounds or level != level_of(number + 1)


def start(scan: SampledScan, gaussians: Sequence[int], resolution: float) -> Arrays:
    """Return the first template: one scan's rough classes, on voxels of `resolution` mm."""
    points = scan.samples.points - scan.centre
    gaussian_classes = classes.of_gaussians(gaussians)
    grid = Grid.around(points, resolution, 4.0)
    blank = Image(np.zeros((*grid.shape, _CLASS_COUNT), np.float32), grid.affine)
    one_hot = np.eye(_CLASS_COUNT)[scan.rough]
    counts = ProbabilityMaps.of(blank, 0, gaussian_classes).spread(points, one_hot)
    return {
        "theta": probability.from_counts(counts),
        "affine": grid.affine,
        "to_new": np.eye(4),
        "gaussians": np.array(gaussians),
        "history": np.empty((0, 2)),
        **stored.pack_intensity_prior(Wishart.vague(len(gaussian_classes), len(CONTRASTS))),
    }


def share(fit: Fit, renew: bool) -> Arrays:
    """Return a scan's state, with its bound and its `sums` (X, Y, Z, 12) for `update`.

    If the template is to be renewed, the sums are the scan's six classes, its three corrected
    contrasts, and where it has each contrast. Otherwise they are those of the update of θ.
    """
    points = fit.points()
    gamma = fit.responsibilities()
    if renew:
        if fit.level == 0:
            tissues = np.eye(_CLASS_COUNT)[fit.scan.rough]
        else:
            tissues = fit.tissue_maps.by_class(gamma)
        intensities = np.full((len(points), len(CONTRASTS)), np.nan, np.float32)
        intensities[:, fit.scan.channels] = fit.corrected().T
        values = np.hstack([tissues, np.nan_to_num(intensities), np.isfinite(intensities)])
        sums = fit.tissue_maps.spread(points, values)
        weight = fit.scan.voxel_volume / np.linalg.det(fit.tissue_maps.theta.affine)
    else:
        sums = fit.tissue_maps.update_sums(points, gamma, fit.weights)
        weight = 1.0
    return dict(fit.packed()) | {"sums": sums * np.float32(weight), "bound": fit.bound()}


def update(template: Arrays, states: Iterable[Arrays], level: int, renew: bool) -> Arrays:
    """Return the next template. Its history gains the level, and the bound before the update.

    Within a level, θ is updated to raise the bound. A level's last round is to `renew` the
    template: `maps` becomes the cohort's plain mean, from which the next level starts. If the
    states have scans that were `moved` onto the template, its `means` are theirs.
    """
    theta = stored.theta(template)
    bound = probability.log_prior(theta.data)
    sums = np.zeros((*theta.grid.shape, 2 * _CLASS_COUNT), np.float32)
    moved_sums = np.zeros((len(CONTRASTS), *theta.grid.shape), np.float32)
    moved_counts = np.zeros_like(moved_sums)
    posteriors, stretches = [], []
    for state in states:
        if "moved" in state:
            moved_sums[state["channels"]] += np.nan_to_num(state["moved"])
            moved_counts[state["channels"]] += np.isfinite(state["moved"])
        sums += state["sums"]
        bound += float(state["bound"])
        posteriors.append((state["channels"], Wishart.unpacked("belief", state)))
        stretches.append(Affine(state["pose"], state["a"]).stretch)
    new = dict(template, history=np.vstack([template["history"], [level, bound]]))
    new |= stored.pack_intensity_prior(wishart.learn(stored.intensity_prior(template), posteriors))
    if not renew:
        return new | {"theta": probability.updated_theta(theta, LEVELS[level].blur, sums)}
    if level == 0:  # the template takes the cohort's mean size and proportions
        new["to_new"] = linalg.expm(-np.mean(stretches, axis=0))
        sums, new["affine"] = _resampled(Image(sums, theta.affine), new["to_new"])
    counts, totals, coverage = np.split(
        sums, [_CLASS_COUNT, _CLASS_COUNT + len(CONTRASTS)], axis=-1
    )
    least_coverage = 0.5 * coverage.max(axis=(0, 1, 2), initial=1e-9) / len(posteriors)
    means = totals / np.maximum(coverage, least_coverage)
    if moved_counts.any():
        means = np.moveaxis(moved_sums / np.maximum(moved_counts, 1), 0, -1) * (means != 0)
    contrasts = np.any([channels for channels, _ in posteriors], axis=0)
    new |= {"maps": probability.from_counts(counts), "means": means, "contrasts": contrasts}
    return new if level == FINEST else new | {"theta": new["maps"]}


def _resampled(sums: Image, to_new: Array) -> tuple[Array, Array]:
    """Move sums by a 4x4 affine, and return them with the affine of their new grid.

    The grid has room around all that is brain in anyone.
    """
    brain = Image(sums.data[..., : classes.BRAIN].sum(axis=-1) > 0.3, sums.affine)
    spacing = sums.grid.voxel_size[0]
    grid = Grid.around(transform(to_new, brain.nonzero_points()), spacing, 12.0)
    old_points = transform(np.linalg.inv(to_new), grid.points())
    return sums.linear_or_zero(old_points).astype(np.float32), grid.affine


def of_single_scan(scan: SampledScan, settings: Settings) -> Arrays:
    """Return the template of a single scan, which is shifted to its centre but not deformed."""
    template = start(scan, settings.gaussians, settings.resolution)
    state: Arrays | None = None
    for level in (1, 2, *[FINEST] * 6):
        renew = level < FINEST
        fit = resume(scan, template, state, settings, level)
        fit.improve(2 if renew else 1, move=False)
        state = share(fit, renew)
        template = update(template, [state], level, renew)
    return template
