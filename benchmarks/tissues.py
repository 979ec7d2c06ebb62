"""These benchmarks compare the method `tissue` with greedy and DIPY's tissue classifier."""

import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from apart import command, cpu_timed
from sweep import rows, sweep

from wmdrift.core import overlap as scores
from wmdrift.core.image import Image
from wmdrift.io import nifti, structural
from wmdrift.io.images import load_labels, load_volume
from wmdrift.papers.tissue import bias
from wmdrift.papers.tissue.cohort import tissue_dice
from wmdrift.prepare import greedy
from wmdrift.simulation import heads
from wmdrift.study.schema import conform

# MUSE's labels. The brainstem and ventral diencephalon are mixed, and count as neither.
DEEP = [23, 30, 31, 32, 36, 37, 47, 48, *range(55, 61), 75, 76]
GREY = [*DEEP, 38, 39, 71, 72, 73, *range(100, 208)]
WHITE = [40, 41, *range(81, 96)]
GREEDY = [
    f"-m WNCC 2x2x2 -n 100x50x20 -s {update}vox {total}vox"
    for update, total in ((1.732, 0.707), (1.732, 0.3), (1, 0.3))
]
_TEMPLATE_FOLDER = (
    tempfile.TemporaryDirectory()
)  # the template of the ten also serves the simulated scans


def _scans(data):
    return sorted((data / "t1").glob("IXI*_T1w.nii.gz"))


def _tissues(scan):
    path = scan.with_name(scan.name.replace("T1w", "labels"))
    return structural.load_training(path, [GREY, WHITE])


def pairwise(maps):
    """Return the mean Dice of grey and of white matter over all pairs of label maps."""
    pairs = list(combinations(maps, 2))
    return [np.mean([scores.dice(a == n, b == n) for a, b in pairs]) for n in (1, 2)]


def in_template(scans, warps):
    """Return the overlap of the scans' true tissues after their warps, and the least Jacobian."""
    maps = [
        _tissues(scan).nearest(warp(warp.grid.points()))
        for scan, warp in zip(scans, warps, strict=True)
    ]
    grey, white = pairwise(maps)
    least = min(warp.min_jacobian_determinant() for warp in warps)
    return {"GM Dice": grey, "WM Dice": white, "least Jacobian": least}


def greedy_template(scans, flags, rounds=3):
    """Register all to the first scan, and then twice to their mean; give each round's warps."""
    images = [load_volume(scan).canonical() for scan in scans]
    images = [
        Image(image.data / np.median(image.data[image.data > 0]), image.affine) for image in images
    ]
    mean = greedy.resample(images[0], greedy.working_grid(images[0], 2.0))
    affines = [greedy.align(mean, image) for image in images]
    for _ in range(rounds):
        warps = [
            greedy.deform_with_flags(mean, image, affine, flags)
            for image, affine in zip(images, affines, strict=True)
        ]
        moved = [
            image.linear(warp(warp.grid.points()))
            for image, warp in zip(images, warps, strict=True)
        ]
        mean = Image(np.mean(moved, axis=0, dtype=np.float32), mean.affine)
        yield warps


def _by_greedy(scans, flags):
    """Return the scores of greedy's best round, and the CPU seconds of all rounds."""
    rounds, seconds = cpu_timed(list, greedy_template(scans, flags))
    best = max((in_template(scans, warps) for warps in rounds), key=_merit)
    return best | {"CPU seconds": seconds}


def _merit(template_scores):
    return template_scores["GM Dice"] + template_scores["WM Dice"]


def _warps(scans, out):
    return [nifti.load_warp(out / "warps" / scan.name) for scan in scans]


def by_dipy(scan, brain, truth):
    """Return DIPY's Dice. It needs a stripped scan, so it gets the true brain, less outliers."""
    from dipy.segment.tissue import TissueClassifierHMRF
    from scipy import ndimage

    box = ndimage.find_objects(brain.astype(int))[0]
    clipped = np.minimum(scan.data, np.quantile(scan.data[brain], 0.999))
    values = (clipped * brain)[box].astype(float)
    classes = TissueClassifierHMRF(verbose=False).classify(values, 3, 0.1, max_iter=15)[1]
    return [
        scores.dice(classes == dipy_class, truth.data[box] == label)
        for label, dipy_class in ((1, 2), (2, 3))
    ]


def overlap(data):
    """Score the template of ten scans, and each scan's tissues beside DIPY's."""
    scans = _scans(data)
    out = Path(_TEMPLATE_FOLDER.name)
    ours = []
    theirs = []
    seconds, memory = command("template", "tissue", *scans, "--out", out)
    template_scores = in_template(scans, _warps(scans, out)) | {"seconds": seconds, "GB": memory}
    yield from rows("ten scans", "tissue", template_scores)
    for scan in scans:
        truth = _tissues(scan)
        name = scan.name.removesuffix(".nii.gz")
        ours.append(list(tissue_dice(out / "participants" / name, truth).values()))
        brain = load_labels(scan.with_name(scan.name.replace("T1w", "labels"))).data > 0
        theirs.append(by_dipy(load_volume(scan), brain, truth))
    for who, dice in (("tissue", ours), ("DIPY", theirs)):
        for name, value in zip(("GM", "WM"), np.mean(dice, axis=0), strict=True):
            yield "against the labels", f"{who} {name} Dice", value


def overlap_of_five(data):
    """Compare with greedy on five scans, on which its setting is chosen and ours were not."""
    case = "five scans"
    scans = _scans(data)[5:]
    yield from sweep(case, "greedy", partial(_by_greedy, scans), GREEDY, _merit)
    with tempfile.TemporaryDirectory() as out:
        seconds = cpu_timed(command, "template", "tissue", *scans, "--out", out)[1]
        template_scores = in_template(scans, _warps(scans, Path(out)))
    yield from rows(case, "tissue", template_scores | {"CPU seconds": seconds})


def simulated(data):
    """Score BrainWeb's whole head at 1 mm, as a scan that the template of the ten has not seen."""
    out = Path(_TEMPLATE_FOLDER.name)
    options = conform({}, "study")["tissue"]
    if not (out / "model.npz").exists():
        command("template", "tissue", *_scans(data), "--out", out)
    head = heads.of_labels(load_labels(data / "t1/brainweb_labels.nii.gz"), heads.BRAINWEB)
    truth = heads.labels(head)
    for span, noise in bias.PUBLISHED:
        case = f"bias {span}%, noise {noise}%"
        scan, field = bias.simulate_scan(head, span, noise)
        ours = bias.score_fit(head, scan, field, out, options, out)
        yield case, "bias correlation", ours["correlation"]
        for name in ("GM", "WM"):
            yield case, f"tissue {name} Dice", ours[f"dice_{name.lower()}"]
        if span == 20:  # DIPY has no bias field, so the weaker one suits it best
            brain = truth.data < 4
            stripped = bias.score_fit(
                head, Image(scan.data * brain, scan.affine), field, out, options, out
            )
            for name in ("GM", "WM"):
                yield case, f"tissue {name} Dice, stripped", stripped[f"dice_{name.lower()}"]
            theirs = zip(("GM", "WM"), by_dipy(scan, brain, truth), strict=True)
            for name, value in theirs:
                yield case, f"DIPY {name} Dice", value
