"""The cohort's side of the model: the first template, each scan's round, and the reduction.

A template is a set of arrays: θ on a grid centred on the brain, and the intensity priors.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.names import CONTRASTS
from wmdrift.methods.tissue import Settings, classes, wishart
from wmdrift.methods.tissue import probability as atlas
from wmdrift.methods.tissue.affine import Affine
from wmdrift.methods.tissue.probability import Atlas
from wmdrift.methods.tissue.register import LEVELS, Fit
from wmdrift.methods.tissue.sampling import Subject
from wmdrift.methods.tissue.wishart import Wishart

_CYCLES = (0, 2, 2, 1)  # of a scan's updates in one round, by level
_CLASSES, _FINEST = len(classes.NAMES), len(LEVELS) - 1


def theta(template: Arrays) -> Image:
    return Image(template["theta"], template["affine"])


def _atlas(template: Arrays, level: int) -> Atlas:
    owners = classes.of_gaussians(template["gaussians"])
    return Atlas.of(theta(template), LEVELS[level].blur, owners)


def first(subject: Subject, gaussians: Sequence[int], resolution: float) -> Arrays:
    """Return the template of one scan's rough classes."""
    points, owners = subject.samples.points - subject.centre, classes.of_gaussians(gaussians)
    grid = Grid.around(points, resolution, 4.0)
    blank = Image(np.zeros((*grid.shape, _CLASSES), np.float32), grid.affine)
    counts = Atlas.of(blank, 0, owners).pushed(points, np.eye(_CLASSES)[subject.rough])
    return {
        **{"theta": atlas.from_counts(counts), "affine": grid.affine, "to_new": np.eye(4)},
        **{"gaussians": np.array(gaussians), "history": np.empty((0, 2))},
        **Wishart.vague(len(owners), len(CONTRASTS)).packed("prior"),
    }


def resume(
    subject: Subject, template: Arrays, state: Arrays | None, settings: Settings, level: int
) -> Fit:
    prior = Wishart.unpacked("prior", template)
    fit = Fit(subject, _atlas(template, level), prior, settings, level, state)
    if state is not None and state["level"] == 0:
        fit.affine = fit.affine.then(template["to_new"])
    return fit


def advance(fit: Fit) -> None:
    """Do one round's work on a scan."""
    fit.improve(_CYCLES[fit.level]) if fit.level else fit.place()


def share(fit: Fit, renew: bool) -> Arrays:
    """Return a scan's state with its sums. A template that is to be renewed needs other sums."""
    points, gamma = fit.points(), fit.responsibilities()
    if renew:
        tissue = fit.atlas.by_class(gamma) if fit.level else np.eye(_CLASSES)[fit.subject.rough]
        seen = np.full((len(points), len(CONTRASTS)), np.nan, np.float32)
        seen[:, fit.subject.channels] = fit.corrected().T
        sums = fit.atlas.pushed(points, np.hstack([tissue, np.nan_to_num(seen), np.isfinite(seen)]))
    else:
        sums = fit.atlas.share(points, gamma, fit.weights)
    weight = fit.subject.voxel_volume / np.linalg.det(fit.atlas.theta.affine) if renew else 1
    return dict(fit.packed()) | {"sums": sums * np.float32(weight), "bound": fit.bound()}


def update(template: Arrays, states: Iterable[Arrays], level: int, renew: bool) -> Arrays:
    """Return the next template. Its history gains the level, and the bound before the update.

    A level's last round renews `maps`, the cohort's plain mean. The next level starts from it.
    If the states have scans that were `moved` onto the template, its `means` are theirs.
    """
    old, cohort, stretches = theta(template), [], []
    sums, bound = np.zeros((*old.grid.shape, 2 * _CLASSES), np.float32), atlas.log_prior(old.data)
    sharp = np.zeros((2, len(CONTRASTS), *old.grid.shape), np.float32)  # sums and counts
    for state in states:
        if "moved" in state:
            sharp[:, state["channels"]] += (
                np.nan_to_num(state["moved"]),
                np.isfinite(state["moved"]),
            )
        sums += state["sums"]
        bound += float(state["bound"])
        cohort.append((state["channels"], Wishart.unpacked("belief", state)))
        stretches.append(Affine(state["pose"], state["a"]).stretch)
    new = dict(template, history=np.vstack([template["history"], [level, bound]]))
    new |= wishart.learn(Wishart.unpacked("prior", template), cohort).packed("prior")
    if not renew:
        return new | {"theta": atlas.improved(old, LEVELS[level].blur, sums)}
    if not level:  # the template takes the cohort's mean size and proportions
        new["to_new"] = linalg.expm(-np.mean(stretches, axis=0))
        sums, new["affine"] = _moved(Image(sums, old.affine), new["to_new"])
    counts, totals, seen = np.split(sums, [_CLASSES, _CLASSES + len(CONTRASTS)], axis=-1)
    means = totals / np.maximum(seen, 0.5 * seen.max(axis=(0, 1, 2), initial=1e-9) / len(cohort))
    if sharp.any():
        means = np.moveaxis(sharp[0] / np.maximum(sharp[1], 1), 0, -1) * (means != 0)
    contrasts = np.any([channels for channels, _ in cohort], axis=0)
    new |= {"maps": atlas.from_counts(counts), "means": means, "contrasts": contrasts}
    return new if level == _FINEST else new | {"theta": new["maps"]}


def _moved(sums: Image, to_new: Array) -> tuple[Array, Array]:
    """Resample on a grid that has room around all that is brain in anyone."""
    brain = Image(sums.data[..., : classes.BRAIN].sum(axis=-1) > 0.3, sums.affine)
    spacing = sums.grid.voxel_size[0]
    grid = Grid.around(transform(to_new, brain.nonzero_points()), spacing, 12.0)
    places = transform(np.linalg.inv(to_new), grid.points())
    values = sums.within(places)
    return values.astype(np.float32), grid.affine


def of_one(subject: Subject, gaussians: Sequence[int], settings: Settings) -> Arrays:
    """Return the template of a single scan, which stays where it is but for its centre."""
    template, state = first(subject, gaussians, settings.resolution), None
    for level, renew in [(1, True), (2, True), *[(_FINEST, False)] * 6]:
        fit = resume(subject, template, state, settings, level)
        fit.improve(1 + renew, move=False)
        state = share(fit, renew)
        template = update(template, [state], level, renew)
    return template


def register(subject: Subject, template: Arrays, settings: Settings) -> Fit:
    """Fit a scan that had no part in the template, through all levels."""
    template, state = dict(template, to_new=np.eye(4)), None
    for level in range(len(LEVELS)):
        fit = resume(subject, template, state, settings, level)
        for _ in range(2 if level else 1):
            advance(fit)
        state = fit.packed()
    return fit
