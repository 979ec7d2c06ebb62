"""The template is the paper's Bayesian atlas, which is estimated by EM (Algorithm 1).

One scan, the hyperatlas, is deformed onto the weighted mean of all scans in each round. All images
are BFOR coefficients (X, Y, Z, N, 15).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image
from wmdrift.fields import average
from wmdrift.methods.hydi import Settings, stored
from wmdrift.methods.hydi.basis import Basis
from wmdrift.methods.hydi.register import MAX_VOLUME_RATIO, Registration, register

_KERNEL_RATIO = 1.2  # the shape prior's kernel over the participants', as the paper's 12 over 10


def start(name: str, hyperatlas: Image, basis: Basis) -> Arrays:
    """Return the first template: the scan `name`, on a grid with room for other brains."""
    return {
        **average.packed("hyper", hyperatlas),
        **average.packed("atlas", average.on_padded_grid(hyperatlas)),
        **stored.pack_basis(basis),
        "hyperatlas": name,
        "to_hyper": np.eye(4),
        "history": np.empty((0, 3)),
    }


def register_to_scan(
    scan: Image, template: Arrays, state: Arrays | None, settings: Settings
) -> Registration:
    """Deform the atlas onto a scan (step 1). The returned warp leads from the atlas to the scan.

    With the scan's `state` from the round before, the warp starts from that round's affine.
    """
    atlas = stored.atlas(template)
    to_atlas = np.linalg.inv(state["affine"] @ template["to_old"]) if state else None
    # The affine round's variance says little about what a flow leaves.
    variance = float(template["history"][-1, 2]) if len(template["history"]) > 1 else None
    registration = register(scan, atlas, settings, to_atlas, variance)
    warp = registration.warp.inverse(atlas.grid)
    return replace(registration, warp=warp.unfolded(warp.trend, MAX_VOLUME_RATIO))


def align(scan: Image, template: Arrays, state: Arrays | None, settings: Settings) -> Arrays:
    """Register a scan, and return its share of the next template. The first round is affine."""
    if not state:
        settings = replace(settings, iterations=0)
    registration = register_to_scan(scan, template, state, settings)
    share = average.contribution(stored.atlas(template), scan, registration.warp, rigid=True)
    return share | {"scores": [registration.metric, registration.variance]}


def update(template: Arrays, states: Iterable[Arrays], number: int, settings: Settings) -> Arrays:
    """Return the template after round `number`, of which the first is affine.

    The history gains the mean and SD of the scans' diffeomorphic metric, and σ² of equation 28.
    """
    scores: list[Array] = []

    def collecting_scores() -> Iterator[Arrays]:
        """Pass on each state, which can be read only once, and keep its scores."""
        for state in states:
            scores.append(state["scores"])
            yield state

    mean = average.mean(stored.atlas(template), collecting_scores(), by_volume=True)
    to_old = np.eye(4)
    if settings.recentre:
        to_old = mean.to_old.trend
        mean = mean.recentred(rigid=True)
    to_hyper = template["to_hyper"] @ to_old
    metric, variance = np.mean(scores, axis=0)
    metric_sd = np.std(scores, axis=0, ddof=1)[0]
    if number == 1:
        settings = replace(settings, iterations=0)
    atlas = _estimate_atlas(stored.hyperatlas(template), mean, settings, to_hyper, variance)
    return {
        **template,
        **average.packed("atlas", atlas),
        **average.packed("mean", mean.profiles),
        "to_old": to_old,
        "to_hyper": to_hyper,
        "history": np.vstack([template["history"], [metric, metric_sd, variance]]),
    }


def _estimate_atlas(
    hyperatlas: Image, mean: average.Mean, settings: Settings, affine: Array, variance: float
) -> Image:
    """Return the hyperatlas deformed onto the weighted mean, by equation 32 (step 4)."""
    wider = replace(settings, kernel_width=_KERNEL_RATIO * settings.kernel_width)
    warp = register(mean.profiles, hyperatlas, wider, affine, variance, mean.weight).warp
    return average.resample(hyperatlas, warp, rigid=True)
