"""Find the participants who are unlike the cohort, or too like another participant."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.fields.regions import maturity
from wmdrift.prepare import pose, protocol
from wmdrift.statistics.confounding import confounding_warning

Summary = Mapping[str, Any]
"""The result of `summarise`. Under `scalars`, it lists the fields of each map's `_MapSummary`."""

_COPY_TOLERANCE = 0.003  # of the mean FA; rounding to integers changes a copy by less
_MAX_RATIO = 1.8  # no disease makes a whole brain's values differ so much
_COVERAGE_TOLERANCE = 0.1  # of the brain
_TENSOR_MAPS = ("fa", "md")  # these cover the scan, and only their unit is checked here
_MAX_SPREADS = 8  # an outlier lies more than this many times `_spread` from the cohort's value


class _MapSummary(NamedTuple):
    """The coverage and the range of one map in one brain. It is stored as a list, in this order.

    The shares are of the brain's voxels. The rest describe the non-zero values: `low` and `high`
    are their 0.1% and 99.9% quantiles, and the sizes are the 50% and 99% quantiles of |value|.
    """

    finite_share: float
    nonzero_share: float
    low: float = 0.0
    high: float = 0.0
    median_size: float = 0.0
    large_size: float = 0.0


class Oddity(NamedTuple):
    """A warning, and the participants who get its `flag` in the table of quality."""

    ids: list[str]
    flag: str
    message: str


def summarise(maps: Maps, record: Mapping[str, Any]) -> Summary:
    """Return what is compared between scans, from a scan's maps and the record from `read_scan`."""
    names = [name for name in maps.scalars if name not in ("rd", "ad")]
    fa = maps.fa
    return {
        "extent": fa.extent(),
        "voxel_size": sorted(maps.grid.voxel_size.tolist()),
        "scalars": {name: list(_summarise_map(maps.scalars[name][maps.valid])) for name in names},
        "maturity": maturity(fa),
        "pose": pose.fault(fa),
        "fingerprint": _fingerprint(fa),
        **{key: record[key] for key in ("shells", "directions") if key in record},
    }


def _fingerprint(fa: Image) -> list[float] | None:
    """Return the FA of 64 voxels about the middle of the grid, divided by their mean.

    Return None if they have too few distinct values to identify a scan.
    """
    data = fa.canonical().data
    indices = [(n * np.linspace(0.3, 0.7, 4)).astype(int) for n in data.shape]
    values = data[np.ix_(*indices)].ravel()
    return (values / values.mean()).round(4).tolist() if len(np.unique(values)) > 12 else None


def _summarise_map(values: Array) -> _MapSummary:
    """Summarise a map's values (N,) in the brain, which are NaN where they are missing."""
    nonzero = values[np.nan_to_num(values) != 0]
    shares = float(np.isfinite(values).mean()), len(nonzero) / len(values)
    if not len(nonzero):
        return _MapSummary(*shares)
    ends = np.quantile(nonzero, [0.001, 0.999])
    sizes = np.quantile(np.abs(nonzero), [0.5, 0.99])
    return _MapSummary(*shares, *ends.tolist(), *sizes.tolist())


def oddities(summaries: Mapping[str, Summary], groups: Mapping[str, str]) -> Iterator[Oddity]:
    """Yield a warning for each wrong pose, copied scan, other protocol, odd size and odd map.

    Both mappings are keyed by participant's id.
    """
    for who, summary in summaries.items():
        if summary["pose"]:
            message = (
                f"participant '{who}': the brain lies {summary['pose']} under its header, so it "
                "would be read in the wrong places. Convert the scan again, or exclude them."
            )
            yield Oddity([who], summary["pose"], message)
    yield from _copied_scans(summaries, groups)
    yield from map(Oddity._make, protocol.differences(summaries, groups))
    yield from _odd_sizes(summaries)
    map_names = dict.fromkeys(name for summary in summaries.values() for name in summary["scalars"])
    for name in map_names:
        yield from _odd_maps(name, summaries, groups)


def _odd_maps(
    name: str, summaries: Mapping[str, Summary], groups: Mapping[str, str]
) -> Iterator[Oddity]:
    """Yield a warning for each scan whose map `name` is odd, and one if they follow the groups."""
    ids = [who for who, summary in summaries.items() if name in summary["scalars"]]
    faults = dict(_map_faults(name, [_MapSummary(*summaries[who]["scalars"][name]) for who in ids]))
    for k, fault in faults.items():
        message = f"participant '{ids[k]}': '{name}' {fault}, or exclude them."
        yield Oddity([ids[k]], f"odd {name}", message)
    usual_ids = [who for k, who in enumerate(ids) if k not in faults]
    odd_ids = [who for k, who in enumerate(ids) if k in faults]
    if faults and (warning := confounding_warning([usual_ids, odd_ids], groups)):
        yield Oddity([], "", f"'{name}' is unlike the cohort's in {len(faults)} scans. {warning}")


def _copied_scans(summaries: Mapping[str, Summary], groups: Mapping[str, str]) -> Iterator[Oddity]:
    """Yield a warning for each set of participants whose scans have the same fingerprint."""
    ids = [who for who, summary in summaries.items() if summary["fingerprint"]]
    if len(ids) < 2:
        return
    fingerprints = np.array([summaries[who]["fingerprint"] for who in ids])
    tree = cKDTree(fingerprints)
    is_unmatched = np.ones(len(ids), bool)
    for k in range(len(ids)):
        if not is_unmatched[k]:
            continue
        matches = sorted(tree.query_ball_point(fingerprints[k], _COPY_TOLERANCE, p=np.inf))
        is_unmatched[matches] = False
        if len(matches) > 1:
            copy_ids = [ids[n] for n in matches]
            yield Oddity(copy_ids, "copied scan", same_scan_warning(copy_ids, groups))


def same_scan_warning(ids: list[str], groups: Mapping[str, str]) -> str:
    """Return the warning that several participants have the same scan."""
    more = f" (and {len(ids) - 2} more)" if len(ids) > 2 else ""
    group_note = ", though in different groups" if len({groups.get(who) for who in ids}) > 1 else ""
    return (
        f"Participants '{ids[0]}' and '{ids[1]}'{more} have the same scan{group_note}. Find out "
        "whose it is, and correct or exclude the other."
    )


def _odd_sizes(summaries: Mapping[str, Summary]) -> Iterator[Oddity]:
    """Yield a warning for each brain that is far larger or smaller than the cohort's."""
    ids = list(summaries)
    extents = np.array([summary["extent"] for summary in summaries.values()])
    for k in np.flatnonzero(_is_off_scale(extents)).tolist():
        text = (
            f"the brain is {extents[k]:.3g} mm across, and the cohort's "
            f"{_lower_median(extents):.3g} mm. Check the voxel size in the scan's header, and its "
            "mask."
        )
        yield Oddity([ids[k]], "odd size", f"participant '{ids[k]}': {text}")


def _map_faults(name: str, map_summaries: list[_MapSummary]) -> Iterator[tuple[int, str]]:
    """Yield the index of each scan whose map `name` is unlike the cohort's, and the fault in words.

    The faults are another unit, less coverage, more zeros and another range, tested in that order.
    """
    table = np.array(map_summaries)
    usual = _MapSummary(*map(_lower_median, table.T))
    ends, median_sizes, large_sizes = table[:, 2:4], table[:, 4], table[:, 5]
    has_other_unit = _is_off_scale(median_sizes)
    if name not in _TENSOR_MAPS:
        has_other_unit &= _is_off_scale(large_sizes)
    usual_width = max(usual.high - usual.low, usual.large_size / 2)
    end_distances = np.abs(ends - [usual.low, usual.high])
    end_limits = np.maximum(usual_width / 1.5, _MAX_SPREADS * _spread(end_distances))
    has_other_range = (end_distances > end_limits).any(axis=1)
    for k, scan in enumerate(map_summaries):
        if has_other_unit[k]:
            ratio = float(f"{scan.median_size / usual.median_size:.2g}")
            yield k, f"is {ratio:g} times the cohort's. Convert it to their unit"
        elif name in _TENSOR_MAPS:
            continue
        elif scan.finite_share < usual.finite_share - _COVERAGE_TOLERANCE:
            text = (
                f"covers {scan.finite_share:.0%} of the brain, and the cohort's "
                f"{usual.finite_share:.0%}."
            )
            yield k, f"{text} The rest counts as missing. Check the file"
        elif (
            usual.nonzero_share > 0.8
            and scan.nonzero_share < usual.nonzero_share - 2 * _COVERAGE_TOLERANCE
        ):
            zero_share = scan.finite_share - scan.nonzero_share
            text = f"is zero in {zero_share:.0%} of the brain, unlike the cohort's."
            yield k, f"{text} If that means no data, set 'maps: {{{name}: {{zeros: missing}}}}'"
        elif has_other_range[k] and scan.nonzero_share and usual.nonzero_share:
            text = f"runs from {scan.low:.3g} to {scan.high:.3g}, and the cohort's from "
            yield k, f"{text}{usual.low:.3g} to {usual.high:.3g}. Check that it is the same measure"


def _lower_median(values: Array) -> float:
    """Return the lower median, which belongs to one half of a cohort that is split in two."""
    return float(np.quantile(values, 0.5, method="lower"))


def _spread(distances: Array) -> Array:
    """Return the 40% quantile of the participants' distances (K, ...) from the cohort's value.

    It stays small even if half of the participants lie elsewhere.
    """
    return np.quantile(distances, 0.4, axis=0, method="lower")


def _is_off_scale(sizes: Array) -> Array:
    """Return which sizes (K,) differ from the median by a large factor. Zeros are ignored."""
    is_outlier = np.zeros(len(sizes), bool)
    is_positive = sizes > 0
    if is_positive.any():
        distances = np.abs(np.log(sizes[is_positive] / _lower_median(sizes[is_positive])))
        is_outlier[is_positive] = distances > max(
            np.log(_MAX_RATIO), _MAX_SPREADS * _spread(distances)
        )
    return is_outlier
