"""The paragraphs on what one analysis found."""

from collections.abc import Iterator, Sequence

from wmdrift.core.names import listed
from wmdrift.report.findings import Finding
from wmdrift.report.wording import counted, number

_MOST = 12  # contrasts that get a paragraph


def results(findings: Sequence[Finding]) -> Iterator[Iterator[str]]:
    """Give a paragraph for each contrast by the leading methods, and one on the other methods."""
    by_contrast: dict[str, list[Finding]] = {}
    for one in (one for one in findings if one.is_primary):
        by_contrast.setdefault(one.words.title, []).append(one)
    ranked = sorted(by_contrast.values(), key=lambda own: not any(one.test.found for one in own))
    yield from map(_contrast, ranked[:_MOST])
    if len(ranked) > _MOST:
        yield iter([f"The report and the tables have the other {len(ranked) - _MOST} contrasts."])
    yield _other_methods(findings)


def _contrast(findings: Sequence[Finding]) -> Iterator[str]:
    """Tell each measure's largest cluster, in the region where most was found."""
    by_measure: dict[str, list[Finding]] = {}
    for one in findings:
        by_measure.setdefault(one.words.name, []).append(one)
    quiet = []
    for name, own in by_measure.items():
        found = sorted((one for one in own if one.test.found), key=lambda one: -one.volume)
        if found:
            yield from _finding(found[0])
        elif any(one.test.tested for one in own):
            quiet.append(name)
        if others := [f"{one.result.region} ({one.extent(one.volume)})" for one in found[1:]]:
            yield f"That test also had findings in {listed(others)}."
    if quiet:
        yield f"For '{findings[0].words.title}', nothing was found in {listed(quiet, 'or')}."


def _other_methods(findings: Sequence[Finding]) -> Iterator[str]:
    found = [one for one in findings if one.is_primary and one.test.found]
    for method in dict.fromkeys(one.result.method for one in findings if not one.is_primary):
        own = [one for one in findings if one.result.method == method and not one.is_primary]
        hits = {(one.question, one.result.region) for one in own if one.test.found}
        shared = len(hits & {(one.question, one.result.region) for one in found})
        parts = [f"{shared} of the {counted(len(found), 'test')} that had one"] * bool(found)
        parts.append(f"{len(hits) - shared or 'none'} of the {'others' if found else 'tests'}")
        yield f"With {method}, there was a finding in {listed(parts)}."


def _finding(one: Finding) -> Iterator[str]:
    (cluster,) = one.largest(1)
    sentence = one.sentence(cluster).removesuffix(".")
    at = "" if " around (" in sentence else f"peak at {one.peak(cluster)}; "
    yield (
        f"{sentence} ({one.result.method} in {one.result.region}; {at}size of d = "
        f"{number(abs(cluster.mean_d), '.2g')}; least corrected p = "
        f"{number(cluster.least_q, '.2g')})."
    )
    if isinstance(cluster.carried_by, str):
        yield f"Without {cluster.carried_by}, that effect was less than half as large."
    if others := len(one.clusters) - 1:
        rest = one.extent(one.volume - cluster.volume)
        yield f"That test had {counted(others, 'further cluster')}, of {rest} in all."
