"""The paragraph on what one analysis found."""

from collections.abc import Iterator, Sequence

from wmdrift.core.names import listed
from wmdrift.report import wording
from wmdrift.report.findings import Finding, peak
from wmdrift.report.wording import counted, number

_MOST = 12  # tests that get a sentence of their own


def results(findings: Sequence[Finding]) -> Iterator[str]:
    """Tell each region's first method's findings, and whether the other methods had any."""
    leading = [one for one in findings if one.leads]
    found = sorted((one for one in leading if one.test.found), key=lambda one: -one.volume)
    for one in found[:_MOST]:
        yield from _finding(one)
    if len(found) > _MOST:
        yield f"There were smaller findings in {counted(len(found) - _MOST, 'further test')}."
    positive = {one.question for one in found}
    quiet: dict[str, dict[str, None]] = {}
    for one in (one for one in leading if one.question not in positive and one.test.tested):
        quiet.setdefault(one.words.title, {})[one.words.name] = None
    for title, names in list(quiet.items())[:_MOST]:
        yield f"For '{title}', nothing was found in {' or in '.join(names)}."
    for method in dict.fromkeys(one.result.method for one in findings if not one.leads):
        own = [one for one in findings if one.result.method == method and not one.leads]
        hits = {(one.question, one.result.region) for one in own if one.test.found}
        shared = len(hits & {(one.question, one.result.region) for one in found})
        parts = [f"{shared} of the {counted(len(found), 'test')} that had one"] * bool(found)
        parts.append(f"{len(hits) - shared or 'none'} of the {'others' if found else 'tests'}")
        yield f"With {method}, there was a finding in {listed(parts)}."


def _finding(one: Finding) -> Iterator[str]:
    (cluster,) = one.largest(1)
    sentence = one.sentence(cluster).removesuffix(".")
    at = "" if " around (" in sentence else f"peak at ({peak(cluster)}) mm; "
    yield (
        f"{sentence} ({one.result.method} in {one.result.region}; {at}mean d = "
        f"{number(abs(cluster.mean_d), '.2g')}; corrected p = {number(cluster.least_q, '.2g')})."
    )
    if isinstance(cluster.carried_by, str):
        yield f"Without {cluster.carried_by}, that effect was less than half as large."
    if others := len(one.clusters) - 1:
        rest = wording.volume(one.volume - cluster.volume)
        yield f"That test had {counted(others, 'further cluster')}, of {rest} in all."
