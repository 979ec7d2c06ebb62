"""These functions yield the sentences on one analysis's methods, from its tests' descriptions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import listed
from wmdrift.report.findings import Finding
from wmdrift.report.paragraphs.sources import Citations
from wmdrift.report.wording import capitalised, counted
from wmdrift.statistics.analysis import POOLED_SHARE, Analysis

_MAX_CONTRASTS = 12  # that are described one by one
_Findings = Sequence[Finding]


def participant_sentences(findings: _Findings, analysis: Analysis) -> Iterator[str]:
    """Say who was selected, how many were in each contrast, and which measures had fewer."""
    if analysis.where:
        conditions = [
            f"{column} {_describe_condition(condition)}"
            for column, condition in analysis.where.items()
        ]
        yield f"The participants were those with {listed(conditions)}."
    by_contrast: dict[str, list[Finding]] = {}
    for finding in findings:
        by_contrast.setdefault(finding.test.contrast, []).append(finding)
    for of_contrast in list(by_contrast.values())[:_MAX_CONTRASTS]:
        fullest = max(of_contrast, key=lambda finding: finding.test.scans)
        without_values = [
            f"{len(ids):,} with {reason}"
            for reason, ids in fullest.contrast.left_out.items()
            if "no value" in reason
        ]
        left_out = f", after leaving out {listed(without_values)}" if without_values else ""
        yield (
            f"The contrast '{fullest.wording.title}' was tested in {fullest.wording.sample_size}"
            f"{left_out}."
        )
        measures_by_size: dict[str, dict[str, None]] = {}
        for finding in of_contrast:
            if finding.is_primary and finding.test.scans < fullest.test.scans:
                names = measures_by_size.setdefault(finding.wording.sample_size, {})
                names[finding.wording.measure_name] = None
        for sample_size, names in measures_by_size.items():
            yield f"For {listed(list(names))}, only {sample_size} had values."
    if len(by_contrast) > _MAX_CONTRASTS:
        yield f"There were {len(by_contrast) - _MAX_CONTRASTS:,} further contrasts."


def _describe_condition(condition: Any) -> str:
    """Put one column's condition of `where` in words, as in "at least 50 and at most 70"."""

    def alternatives(values: str | list[str]) -> str:
        return values if isinstance(values, str) else " or ".join(values)

    if not isinstance(condition, Mapping):
        return alternatives(condition)
    phrases = {"not": "other than", "min": "at least", "max": "at most"}
    return " and ".join(
        f"{phrases[key]} {alternatives(value) if key == 'not' else format(value, 'g')}"
        for key, value in condition.items()
    )


def model_sentences(
    findings: _Findings, analysis: Analysis, phrases: Mapping[str, str], cite: Citations
) -> Iterator[str]:
    """Describe the model, the measures, the kinds of test and the number of tested points.

    `phrases` names some of the measures more fully than their labels do.
    """
    contrasts = list({finding.contrast.name: finding.contrast for finding in findings}.values())
    names = {
        finding.test.measure: phrases.get(finding.test.measure, finding.wording.measure_name)
        for finding in findings
        if finding.test.measure != JOINT
    }
    if "thickness" in phrases and "thickness" in names:
        names["thickness"] = f"the fibres' cross-section ({cite['thickness']})"
    measures = list(names.values()) or list(analysis.joint or ())
    formulas = dict.fromkeys(f"'{contrast.formula}'" for contrast in contrasts if contrast.formula)
    if formulas:
        model = f"the linear model {' or '.join(formulas)}"
    else:
        model = f"a design matrix of {len(contrasts[0].columns)} columns, given in FSL's format,"
    yield f"At each point, {model} was fitted to {listed(measures)}."
    if maps := contrasts[0].maps:
        yield f"Each point had its own values of {listed(maps)} as a covariate."
    if any(name.endswith(ASYMMETRY) for name in names):
        yield (
            "Asymmetry was the left value less the right, over their mean, with the sides matched "
            "by registering each scan to its mirror image."
        )
    yield from _variance_sentences({contrast.variance for contrast in contrasts}, analysis, cite)
    yield _sidedness_sentence(findings, analysis)
    if f_tests := [f"'{contrast.name}'" for contrast in contrasts if contrast.f_test]:
        yield f"An F-test was used for {listed(f_tests)}."
    if joint_tests := [finding for finding in findings if finding.test.measure == JOINT]:
        joint_measures = joint_tests[0].wording.measure_name.removesuffix(" together")
        yield (
            f"{capitalised(joint_measures)} were also tested jointly, by "
            f"non-parametric combination with Fisher's statistic ({cite['joint']})."
        )
    if minimum := analysis.min_per_group:
        yield (
            f"A point was tested only if {minimum} people in each group had a value there, or all "
            "of a smaller group."
        )
    yield f"The number of points tested was {_tested_point_counts(findings)}."


def _variance_sentences(kinds: set[str], analysis: Analysis, cite: Citations) -> Iterator[str]:
    """Describe the `kinds` of variance that the contrasts used, and any weighting by site."""
    if "equal" in kinds:
        yield "Uncorrected p-values and intervals assumed equal variances."
    if "welch" in kinds:
        yield f"Each group had its own variance ({cite['welch']})."
    if "sandwich" in kinds:
        column = analysis.blocks or analysis.person or "block"
        yield (
            f"Scans with the same '{column}' were treated as dependent, in a marginal model with a "
            f"working correlation of 0.75 between one person's scans and a sandwich variance "
            f"({cite['sandwich']}), with the correction CR2 ({cite['cr2']}) and the degrees of "
            f"freedom of {cite['freedom']}."
        )
    if analysis.site:
        yield (
            f"Each level of '{analysis.site}' had its own mean in the model, and its scans were "
            "weighted by the inverse of its residual variance over all points."
        )


def _sidedness_sentence(findings: _Findings, analysis: Analysis) -> str:
    """Say whether the tests were two-sided, and otherwise which directions they tested."""
    one_sided = [finding for finding in findings if finding.test.alternative != "two-sided"]
    if not one_sided:
        return "The tests were two-sided."
    directions = dict.fromkeys(
        finding.wording.direction(analysis.side * finding.wording.sign) for finding in one_sided
    )
    alternatives = ", or ".join(list(directions)[:_MAX_CONTRASTS])
    sentence = f"The tests were one-sided, for values {alternatives}"
    if len(one_sided) < len(findings):
        sentence += "; those of effects with no sign were two-sided"
    return f"{sentence}."


def _tested_point_counts(findings: _Findings) -> str:
    """List the number of tested points of each method and region, as a range if it varies."""
    counts: dict[tuple[str, str], set[int]] = {}
    for finding in findings:
        key = (finding.result.method, finding.result.region)
        counts.setdefault(key, set()).add(finding.test.tested)
    phrases = []
    for (method, region), tested in counts.items():
        span = f"{min(tested):,}" if len(tested) == 1 else f"{min(tested):,} to {max(tested):,}"
        phrases.append(f"{span} by {method} in {region}")
    return listed(phrases)


def correction_sentences(findings: _Findings, analysis: Analysis, cite: Citations) -> Iterator[str]:
    """Describe the correction for multiple comparisons, and the statistic that it was based on."""
    level = f"was held at {100 * analysis.alpha:g}%"
    if not analysis.permutes:
        yield f"The false discovery rate {level} ({cite[analysis.correction]})."
    else:
        schemes = " or ".join(dict.fromkeys(finding.contrast.scheme for finding in findings))
        yield (
            f"The family-wise error rate {level} by the largest statistic in each of "
            f"{analysis.permutations:,} {schemes} ({cite['fwe']})."
        )
    if analysis.permutes and analysis.stop_early:
        stopped = sum(0 < finding.test.permutations < analysis.permutations for finding in findings)
        yield (
            "A test was stopped early if its smallest corrected p-value was clearly above that "
            f"level ({cite['stopping']}), as happened in {stopped} of {len(findings)}."
        )
    if analysis.correction == "tfce":
        floor = f", from a height of {analysis.least_height:g} up" if analysis.least_height else ""
        yield (
            f"That statistic was the threshold-free cluster enhancement ({cite['tfce']}), with "
            f"E = {analysis.extent_power:g} and H = 2{floor}."
        )
    yield correction_scope(findings, analysis)
    yield from _smoothing_sentences(findings, cite)
    if any(finding.test.weighted for finding in findings):
        yield (
            "For the corrected p-values, each scan was weighted by the inverse of its residual "
            "variance over all points, and the statistic was scaled to a variance that allows for "
            f"unequal ones ({cite['unequal']})."
        )
    if any(finding.test.clusters for finding in findings):
        calibrated = (
            f", calibrated by permutation ({cite['calibrated']})" if analysis.permutes else ""
        )
        yield (
            "The share of each cluster's points that truly differ was bounded by all-resolutions "
            f"inference ({cite['ari']}){calibrated}."
        )


def correction_scope(findings: _Findings, analysis: Analysis) -> str:
    """Say which regions, contrasts, measures and methods one correction covered, and which not."""
    family_regions = max(finding.test.family_regions for finding in findings)
    if len({finding.result.region for finding in findings}) == 1:
        regions = "the region"
    elif family_regions > 1:
        regions = f"all {family_regions} regions together"
    else:
        regions = "each region on its own"
    counts = {
        "contrast": len({finding.test.contrast for finding in findings}),
        "measure": len({finding.test.measure for finding in findings}),
        "method": len({finding.result.method for finding in findings}),
    }
    covered, not_covered = [], []
    for noun, count in counts.items():
        if count > 1:
            phrase = f"the {counted(count, noun)}"
            if f"{noun}s" in analysis.across:
                covered.append(phrase)
            else:
                not_covered.append(phrase)
    sentence = f"The correction was over the points of {regions}"
    if covered:
        sentence += f", and over {listed(covered)}"
    if not_covered:
        sentence += f", but not across {listed(not_covered, 'or')}"
    return f"{sentence}."


def _smoothing_sentences(findings: _Findings, cite: Citations) -> Iterator[str]:
    """Describe how the permutation test smoothed the values or the variances, if it did."""
    test = max((finding.test for finding in findings), key=lambda test: max(test.scales))
    unit = "% of a tract's length," if findings[0].result.along_tracts else " mm"
    if any(test.scales):
        yield (
            f"The values were blurred over neighbouring points by "
            f"{listed([f'{width:g}' for width in test.scales])}{unit} FWHM, and one maximum was "
            "taken over those scales, each relative to its own critical value."
        )
    if test.variance_smoothing:
        yield (
            f"Of each point's variance, {POOLED_SHARE:.0%} was pooled over "
            f"{test.variance_smoothing:g}{unit} FWHM ({cite['pooled']})."
        )
    if any(test.scales) or test.variance_smoothing:
        yield "Effects and their intervals are those of the unblurred values."


def tract_sentences(tests: pd.DataFrame, analysis: Analysis) -> Iterator[str]:
    """Describe the tests of whole tracts, given the table tract_tests.tsv."""
    if count := tests["tract"][tests["p"].notna()].nunique():
        procedure = "the largest statistic" if analysis.permutes else "the same procedure"
        yield (
            f"The same model was fitted to each participant's mean in {counted(count, 'tract')}, "
            f"and those tests were corrected over the tracts by {procedure}."
        )
