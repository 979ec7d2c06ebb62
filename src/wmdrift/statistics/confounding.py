"""Whether something other than the disease, such as the protocol, goes with the groups."""

from collections import Counter
from collections.abc import Mapping, Sequence

_LEVEL = 0.05


def follows_groups(kinds: Sequence[Sequence[str]], groups: Mapping[str, str]) -> str:
    """Return a warning if some kind of scan, a list of ids, is mostly in one group; or else "".

    It is so if the kind is exactly that group, or by Fisher's exact test with Bonferroni's
    correction for the number of kinds and groups.
    """
    sizes = Counter(groups.get(who, "") for ids in kinds for who in ids)
    total, shared = sizes.total(), [ids for ids in kinds if len(ids) > 1]
    if len(sizes) < 2:
        return ""
    from scipy.stats import hypergeom  # SciPy is slow to import

    for ids in reversed(shared):
        for group, count in Counter(groups.get(who, "") for who in ids).most_common():
            exactly = count == len(ids) == sizes[group]
            p = hypergeom.sf(count - 1, total, sizes[group], len(ids))
            if exactly or p * len(sizes) * max(len(shared) - 1, 1) < _LEVEL:
                return (
                    f"THIS FOLLOWS THE GROUPS: {count} of the {sizes[group]} in '{group}' are of "
                    f"one kind, and {len(ids) - count} of the {total - sizes[group]} others. Its "
                    "effect would pass for a finding. Compare only like scans, or if every kind "
                    "has several groups, put the kind in a column and in the 'formula'."
                )
    return ""
