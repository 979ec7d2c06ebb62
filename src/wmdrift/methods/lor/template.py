"""The template is the mean of the scans' profiles, moved to their mean shape after each round."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wmdrift.core.arrays import Arrays
from wmdrift.core.warp import Warp
from wmdrift.fields import average
from wmdrift.methods.lor import Settings, stored
from wmdrift.methods.lor.register import register


def start(scan: Arrays) -> Arrays:
    """Return the first template: one scan's profiles, on a grid with room for other brains."""
    profiles = average.on_padded_grid(stored.profiles(scan))
    return stored.pack_profiles(profiles) | {"history": np.empty((0, 2))}


def warp_to_scan(
    scan: Arrays, template: Arrays, state: Arrays | None, settings: Settings
) -> tuple[Warp, list[float]]:
    """Return the warp from the template to a scan, and the NMI after each level.

    With the scan's `state` from the round before, the warp starts from that round's affine.
    """
    fixed, moving = stored.diffusivity(template), stored.diffusivity(scan)
    affine = state["affine"] @ template["to_old"] if state else None
    nmis: list[float] = []
    warp = register(fixed, moving, settings, affine, lambda _, nmi: nmis.append(nmi))
    return warp, nmis


def align(scan: Arrays, template: Arrays, state: Arrays | None, settings: Settings) -> Arrays:
    """Register a scan, and return its share of the next template. The first round is affine."""
    if not state:
        settings = replace(settings, spacings=[])
    warp, _ = warp_to_scan(scan, template, state, settings)
    return average.contribution(stored.profiles(template), stored.profiles(scan), warp, rigid=False)


def update(template: Arrays, states: Iterable[Arrays]) -> Arrays:
    """Return the next template: the mean of the moved scans, at their mean shape.

    The history gains the scans' RMS distance from their mean in mm²/s, and the mean distance in mm
    by which the template's shape moved.
    """
    squares = np.zeros(template["profiles_mask"].shape)

    def summing_squares() -> Iterator[Arrays]:
        """Pass on each state, which can be read only once, and add its squares to the sum."""
        for state in states:
            squares[state["moved_mask"]] += np.sum(state["moved"] ** 2, axis=(1, 2))
            yield state

    mean = average.mean(stored.profiles(template), summing_squares(), by_volume=False)
    inside = average.brain(mean.profiles).data
    variance = squares[inside] / mean.weight.data[inside]
    variance -= np.sum(mean.profiles.data[inside] ** 2, axis=(1, 2))
    distance = np.sqrt(max(variance.mean(), 0) / (4 * np.pi))
    shift = np.linalg.norm(mean.to_old.displacement.data[inside], axis=1).mean()
    return stored.pack_profiles(mean.recentred(rigid=False).profiles) | {
        "to_old": mean.to_old.trend,
        "history": np.vstack([template["history"], [distance, shift]]),
    }
