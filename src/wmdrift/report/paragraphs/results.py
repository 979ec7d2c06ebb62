"""These functions write the paragraphs on what one analysis found."""

from collections.abc import Iterator, Sequence

from wmdrift.core.names import listed
from wmdrift.report.findings import Finding
from wmdrift.report.wording import counted, format_number

_MAX_CONTRASTS = 12  # that get a paragraph


def results_paragraphs(findings: Sequence[Finding]) -> Iterator[Iterator[str]]:
    """Yield paragraphs, each as its sentences: one for each contrast, and one on other methods.

    Contrasts are reported by the primary methods, and those with significant points come first.
    """
    by_contrast: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.is_primary:
            by_contrast.setdefault(finding.wording.title, []).append(finding)
    contrasts = sorted(by_contrast.values(), key=lambda tests: not _significant(tests))
    yield from map(_contrast_sentences, contrasts[:_MAX_CONTRASTS])
    if len(contrasts) > _MAX_CONTRASTS:
        remaining = len(contrasts) - _MAX_CONTRASTS
        yield iter([f"The report and the tables have the other {remaining} contrasts."])
    yield _other_method_sentences(findings)


def _significant(findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings that have a significant point."""
    return [finding for finding in findings if finding.test.found]


def _contrast_sentences(findings: Sequence[Finding]) -> Iterator[str]:
    """Describe each measure's largest cluster, in the region with most significant volume."""
    by_measure: dict[str, list[Finding]] = {}
    for finding in findings:
        by_measure.setdefault(finding.wording.measure_name, []).append(finding)
    null_measures = []
    for name, in_regions in by_measure.items():
        largest_first = sorted(_significant(in_regions), key=lambda finding: -finding.volume)
        if largest_first:
            yield from _finding_sentences(largest_first[0])
        elif any(finding.test.tested for finding in in_regions):
            null_measures.append(name)
        further_regions = [
            f"{finding.result.region} ({finding.format_extent(finding.volume)})"
            for finding in largest_first[1:]
        ]
        if further_regions:
            yield f"That test also had findings in {listed(further_regions)}."
    if null_measures:
        title = findings[0].wording.title
        yield f"For '{title}', nothing was found in {listed(null_measures, 'or')}."


def _other_method_sentences(findings: Sequence[Finding]) -> Iterator[str]:
    """Count each other method's significant tests, by whether the primary method's were too."""
    primary = _significant([finding for finding in findings if finding.is_primary])
    primary_tests = {(finding.test_key, finding.result.region) for finding in primary}
    secondary = [finding for finding in findings if not finding.is_primary]
    for method in dict.fromkeys(finding.result.method for finding in secondary):
        significant_tests = {
            (finding.test_key, finding.result.region)
            for finding in _significant(secondary)
            if finding.result.method == method
        }
        shared = len(significant_tests & primary_tests)
        unshared = (len(significant_tests) - shared) or "none"
        if primary:
            tests = counted(len(primary), "test")
            yield (
                f"With {method}, there was a finding in {shared} of the {tests} with a finding "
                f"above, and in {unshared} of the other tests."
            )
        else:
            yield f"With {method}, there was a finding in {unshared} of the tests."


def _finding_sentences(finding: Finding) -> Iterator[str]:
    """Describe a finding's largest cluster with its statistics, and count the other clusters."""
    (cluster,) = finding.largest_clusters(1)
    sentence = finding.sentence(cluster).removesuffix(".")
    names_peak = " around (" in sentence
    peak = "" if names_peak else f"peak at {finding.format_peak(cluster)}; "
    yield (
        f"{sentence} ({finding.result.method} in {finding.result.region}; {peak}size of d = "
        f"{format_number(abs(cluster.mean_d), '.2g')}; least corrected p = "
        f"{format_number(cluster.least_q, '.2g')})."
    )
    if isinstance(cluster.carried_by, str):
        yield f"Without {cluster.carried_by}, that effect was less than half as large."
    if further_clusters := len(finding.clusters) - 1:
        extent = finding.format_extent(finding.volume - cluster.volume)
        yield f"That test had {counted(further_clusters, 'further cluster')}, of {extent} in all."
