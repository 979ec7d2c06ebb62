"""Finding the participants who are unlike the cohort, or too like another participant."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.fields.regions import maturity
from wmdrift.prepare import pose, protocol
from wmdrift.statistics.confounding import follows_groups

Summary = Mapping[str, Any]
"""What `summarise` tells of a scan. Under `scalars` it has the fields of `_Range`."""

_SAME = 0.003  # of the mean FA; rounding to integers changes a copy by less
_TIMES = 1.8  # no disease makes a whole brain's values differ so much
_COVERAGE = 0.1  # of the brain
_MEASURED = ("fa", "md")  # these cover the scan, and have their own rule for odd values


class _Range(NamedTuple):
    """The shares of the brain that hold a value and a non-zero one, and the latter's quantiles."""

    known: float
    filled: float
    low: float = 0.0
    high: float = 0.0
    typical: float = 0.0
    large: float = 0.0


class Oddity(NamedTuple):
    """A warning, and the participants who get its `flag` in the table of quality."""

    ids: list[str]
    flag: str
    message: str


def summarise(maps: Maps, record: Mapping[str, Any]) -> Summary:
    """Describe a scan for comparing with others, from its maps and the record of their reading."""
    names, fa = [name for name in maps.scalars if name not in ("rd", "ad")], maps.fa
    return {
        "extent": fa.extent(),
        "voxel_size": sorted(maps.grid.voxel_size.tolist()),
        "scalars": {name: list(_range(maps.scalars[name][maps.valid])) for name in names},
        "maturity": maturity(fa),
        "pose": pose.fault(fa),
        "fingerprint": _fingerprint(fa),
        **{key: record[key] for key in ("shells", "directions") if key in record},
    }


def _fingerprint(fa: Image) -> list[float] | None:
    """Return the FA of 64 voxels about the middle of the grid, over their mean, if they vary."""
    data = fa.canonical().data
    values = data[np.ix_(*((n * np.linspace(0.3, 0.7, 4)).astype(int) for n in data.shape))].ravel()
    return (values / values.mean()).round(4).tolist() if len(np.unique(values)) > 12 else None


def _range(values: Array) -> _Range:
    filled = values[np.nan_to_num(values) != 0]
    shares = float(np.isfinite(values).mean()), len(filled) / len(values)
    if not len(filled):
        return _Range(*shares)
    ends, sizes = np.quantile(filled, [0.001, 0.999]), np.quantile(np.abs(filled), [0.5, 0.99])
    return _Range(*shares, *ends.tolist(), *sizes.tolist())


def oddities(summaries: Mapping[str, Summary], groups: Mapping[str, str]) -> Iterator[Oddity]:
    for who, own in summaries.items():
        if own["pose"]:
            text = (
                f"participant '{who}': the brain lies {own['pose']} under its header, so it would "
                "be read in the wrong places. Convert the scan again, or exclude them."
            )
            yield Oddity([who], own["pose"], text)
    yield from _copies(summaries, groups)
    yield from map(Oddity._make, protocol.differences(summaries, groups))
    yield from _odd_sizes(summaries)
    for name in dict.fromkeys(name for own in summaries.values() for name in own["scalars"]):
        having = [who for who, own in summaries.items() if name in own["scalars"]]
        faults = dict(_faults(name, [_Range(*summaries[who]["scalars"][name]) for who in having]))
        for k, text in faults.items():
            message = f"participant '{having[k]}': '{name}' {text}, or exclude them."
            yield Oddity([having[k]], f"odd {name}", message)
        kinds = [[who for k, who in enumerate(having) if (k in faults) == odd] for odd in (0, 1)]
        if faults and (text := follows_groups(kinds, groups)):
            yield Oddity([], "", f"'{name}' is unlike the cohort's in {len(faults)} scans. {text}")


def _copies(summaries: Mapping[str, Summary], groups: Mapping[str, str]) -> Iterator[Oddity]:
    ids = [who for who, own in summaries.items() if own["fingerprint"]]
    if len(ids) < 2:
        return
    prints = np.array([summaries[who]["fingerprint"] for who in ids])
    tree, left = cKDTree(prints), np.ones(len(ids), bool)
    for k in range(len(ids)):
        alike = sorted(tree.query_ball_point(prints[k], _SAME, p=np.inf)) if left[k] else []
        left[alike] = False
        if len(alike) > 1:
            same = [ids[n] for n in alike]
            yield Oddity(same, "copied scan", same_scan(same, groups))


def same_scan(ids: list[str], groups: Mapping[str, str]) -> str:
    """Word the warning that several participants have one scan."""
    more = f" (and {len(ids) - 2} more)" if len(ids) > 2 else ""
    apart = ", though in different groups" if len({groups.get(who) for who in ids}) > 1 else ""
    return (
        f"Participants '{ids[0]}' and '{ids[1]}'{more} have the same scan{apart}. Find out whose "
        "it is, and correct or exclude the other."
    )


def _odd_sizes(summaries: Mapping[str, Summary]) -> Iterator[Oddity]:
    ids, extents = list(summaries), np.array([own["extent"] for own in summaries.values()])
    for k in np.flatnonzero(_scaled(extents)).tolist():
        text = (
            f"the brain is {extents[k]:.3g} mm across, and the cohort's {_usual(extents):.3g} mm. "
            "Check the voxel size in the scan's header, and its mask."
        )
        yield Oddity([ids[k]], "odd size", f"participant '{ids[k]}': {text}")


def _faults(name: str, ranges: list[_Range]) -> Iterator[tuple[int, str]]:
    table = np.array(ranges)
    usual = _Range(*map(_usual, table.T))
    scaled = _scaled(table[:, 4]) & (name in _MEASURED or _scaled(table[:, 5]))
    slack = max(usual.high - usual.low, usual.large / 2)
    ends = np.abs(table[:, 2:4] - [usual.low, usual.high])
    strays = (ends > np.maximum(slack / 1.5, 8 * _spread(ends))).any(axis=1)
    for k, own in enumerate(ranges):
        if scaled[k]:
            ratio = float(f"{own.typical / usual.typical:.2g}")
            yield k, f"is {ratio:g} times the cohort's. Convert it to their unit"
        elif name in _MEASURED:
            continue
        elif own.known < usual.known - _COVERAGE:
            text = f"covers {own.known:.0%} of the brain, and the cohort's {usual.known:.0%}."
            yield k, f"{text} The rest counts as missing. Check the file"
        elif usual.filled > 0.8 and own.filled < usual.filled - 2 * _COVERAGE:
            text = f"is zero in {own.known - own.filled:.0%} of the brain, unlike the cohort's."
            yield k, f"{text} If that means no data, set 'maps: {{{name}: {{zeros: missing}}}}'"
        elif strays[k] and own.filled and usual.filled:
            text = f"runs from {own.low:.3g} to {own.high:.3g}, and the cohort's from "
            yield k, f"{text}{usual.low:.3g} to {usual.high:.3g}. Check that it is the same measure"


def _usual(values: Array) -> float:
    """A median that is one of the values, so that it sides with one half of a split cohort."""
    return float(np.quantile(values, 0.5, method="lower"))


def _spread(distances: Array) -> Array:
    """How far the closest participants lie from the usual value, even if half are elsewhere."""
    return np.quantile(distances, 0.4, axis=0, method="lower")


def _scaled(sizes: Array) -> Array:
    """Say which sizes (K,) are a multiple of the usual one. Zero is no size."""
    scaled, known = np.zeros(len(sizes), bool), sizes > 0
    if known.any():
        distances = np.abs(np.log(sizes[known] / _usual(sizes[known])))
        scaled[known] = distances > max(np.log(_TIMES), 8 * _spread(distances))
    return scaled
