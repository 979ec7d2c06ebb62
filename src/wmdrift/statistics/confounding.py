"""This module checks whether a property of the scans, such as the protocol, follows the groups."""

from collections import Counter
from collections.abc import Mapping, Sequence

_ALPHA = 0.05


def confounding_warning(kinds: Sequence[Sequence[str]], groups: Mapping[str, str]) -> str:
    """Return a warning if some kind of scan lies mostly in one group, or else "".

    Each of the `kinds` is a list of ids, and `groups` gives each id's group. A kind follows a group
    if it is exactly that group, or if Fisher's exact test is significant after Bonferroni's
    correction for the number of kinds and groups.
    """
    sizes = Counter(groups.get(who, "") for ids in kinds for who in ids)
    total = sizes.total()
    shared_kinds = [ids for ids in kinds if len(ids) > 1]
    if len(sizes) < 2:
        return ""
    from scipy.stats import hypergeom  # SciPy is slow to import

    for ids in reversed(shared_kinds):
        for group, count in Counter(groups.get(who, "") for who in ids).most_common():
            is_whole_group = count == len(ids) == sizes[group]
            p = hypergeom.sf(count - 1, total, sizes[group], len(ids))
            corrected_p = p * len(sizes) * max(len(shared_kinds) - 1, 1)
            if is_whole_group or corrected_p < _ALPHA:
                return (
                    f"THIS FOLLOWS THE GROUPS: {count} of the {sizes[group]} in '{group}' are of "
                    f"one kind, and {len(ids) - count} of the {total - sizes[group]} others. Its "
                    "effect would pass for a finding. Compare only like scans, or if every kind "
                    "has several groups, put the kind in a column and in the 'formula'."
                )
    return ""
