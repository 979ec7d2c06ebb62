"""The paragraphs on one analysis, from the descriptions that its tests wrote of themselves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import listed
from wmdrift.report.findings import Finding
from wmdrift.report.paragraphs.sources import Citations
from wmdrift.report.wording import capital, counted
from wmdrift.statistics.analysis import POOLED_SHARE, Analysis

_MOST = 12  # contrasts whose participants are counted one by one
_Findings = Sequence[Finding]


def participants(findings: _Findings, analysis: Analysis) -> Iterator[str]:
    if analysis.where:
        conditions = [f"{column} {_condition(one)}" for column, one in analysis.where.items()]
        yield f"The participants were those with {listed(conditions)}."
    by_contrast: dict[str, list[Finding]] = {}
    for one in findings:
        by_contrast.setdefault(one.test.contrast, []).append(one)
    for own in list(by_contrast.values())[:_MOST]:
        fullest = max(own, key=lambda one: one.test.scans)
        reasons = fullest.contrast.left_out
        lacking = [f"{len(ids):,} with {why}" for why, ids in reasons.items() if "no value" in why]
        yield (
            f"The contrast '{fullest.words.title}' was tested in {fullest.words.head_count}"
            + f", after leaving out {listed(lacking)}" * bool(lacking)
            + "."
        )
        fewer: dict[str, dict[str, None]] = {}
        for one in (one for one in own if one.is_primary and one.test.scans < fullest.test.scans):
            fewer.setdefault(one.words.head_count, {})[one.words.name] = None
        for count, names in fewer.items():
            yield f"For {listed(list(names))}, only {count} had values."
    if len(by_contrast) > _MOST:
        yield f"There were {len(by_contrast) - _MOST:,} further contrasts."


def _condition(condition: Any) -> str:
    def either(values: str | list[str]) -> str:
        return values if isinstance(values, str) else " or ".join(values)

    if not isinstance(condition, Mapping):
        return either(condition)
    words = {"not": "other than", "min": "at least", "max": "at most"}
    return " and ".join(
        f"{words[key]} {either(value) if key == 'not' else format(value, 'g')}"
        for key, value in condition.items()
    )


def model(
    findings: _Findings, analysis: Analysis, phrases: Mapping[str, str], cite: Citations
) -> Iterator[str]:
    """`phrases` names some of the measures more fully than their labels do."""
    contrasts = list({one.contrast.name: one.contrast for one in findings}.values())
    names = {one.test.measure: one.words.name for one in findings if one.test.measure != JOINT}
    if "thickness" in phrases and "thickness" in names:
        names["thickness"] = f"the fibres' cross-section ({cite['thickness']})"
    tested = [phrases.get(key, name) if key != "thickness" else name for key, name in names.items()]
    formulas = list(dict.fromkeys(f"'{one.formula}'" for one in contrasts if one.formula))
    fitted = f"the linear model {' or '.join(formulas)}"
    if not formulas:
        fitted = f"a design matrix of {len(contrasts[0].columns)} columns, given in FSL's format,"
    yield f"At each point, {fitted} was fitted to {listed(tested or list(analysis.joint or ()))}."
    if maps := contrasts[0].maps:
        yield f"Each point had its own values of {listed(maps)} as a covariate."
    if any(name.endswith(ASYMMETRY) for name in names):
        yield (
            "Asymmetry was the left value less the right, over their mean, with the sides matched "
            "by registering each scan to its mirror image."
        )
    yield from _variance({one.variance for one in contrasts}, analysis, cite)
    yield _sides(findings, analysis)
    if f_tests := [f"'{one.name}'" for one in contrasts if one.f_test]:
        yield f"An F-test was used for {listed(f_tests)}."
    if joint := next((one for one in findings if one.test.measure == JOINT), None):
        yield (
            f"{capital(joint.words.name.removesuffix(' together'))} were also tested jointly, by "
            f"non-parametric combination with Fisher's statistic ({cite['joint']})."
        )
    if least := analysis.min_per_group:
        yield (
            f"A point was tested only if {least} people in each group had a value there, or all of "
            "a smaller group."
        )
    yield f"The number of points tested was {_points(findings)}."


def _variance(kinds: set[str], analysis: Analysis, cite: Citations) -> Iterator[str]:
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


def _sides(findings: _Findings, analysis: Analysis) -> str:
    sided = [one for one in findings if one.test.alternative != "two-sided"]
    if not sided:
        return "The tests were two-sided."
    sought = dict.fromkeys(one.words.direction(analysis.side * one.words.sign) for one in sided)
    others = "; those of effects with no sign were two-sided" * (len(sided) < len(findings))
    return f"The tests were one-sided, for values {', or '.join(list(sought)[:_MOST])}{others}."


def _points(findings: _Findings) -> str:
    counts: dict[tuple[str, str], set[int]] = {}
    for one in findings:
        counts.setdefault((one.result.method, one.result.region), set()).add(one.test.tested)
    spans = {
        key: dict.fromkeys(f"{n:,}" for n in (min(own), max(own))) for key, own in counts.items()
    }
    return listed(
        [f"{' to '.join(span)} by {m} in {region}" for (m, region), span in spans.items()]
    )


def correction(findings: _Findings, analysis: Analysis, cite: Citations) -> Iterator[str]:
    level = f"was held at {100 * analysis.alpha:g}%"
    if not analysis.permutes:
        yield f"The false discovery rate {level} ({cite[analysis.correction]})."
    else:
        schemes = " or ".join(dict.fromkeys(one.contrast.scheme for one in findings))
        yield (
            f"The family-wise error rate {level} by the largest statistic in each of "
            f"{analysis.permutations:,} {schemes} ({cite['fwe']})."
        )
    if analysis.permutes and analysis.stop_early:
        stopped = sum(0 < one.test.permutations < analysis.permutations for one in findings)
        yield (
            "A test was stopped early if its smallest corrected p-value was clearly above that "
            f"level ({cite['stopping']}), as happened in {stopped} of {len(findings)}."
        )
    if analysis.correction == "tfce":
        floor = f", from a height of {analysis.least_height:g} up" * bool(analysis.least_height)
        yield (
            f"That statistic was the threshold-free cluster enhancement ({cite['tfce']}), with "
            f"E = {analysis.extent_power:g} and H = 2{floor}."
        )
    yield corrected_over(findings, analysis)
    yield from _borrowed(findings, cite)
    if any(one.test.weighted for one in findings):
        yield (
            "For the corrected p-values, each scan was weighted by the inverse of its residual "
            "variance over all points, and the statistic was scaled to a variance that allows for "
            f"unequal ones ({cite['unequal']})."
        )
    if any(one.test.clusters for one in findings):
        calibrated = (
            f", calibrated by permutation ({cite['calibrated']})" if analysis.permutes else ""
        )
        yield (
            "The share of each cluster's points that truly differ was bounded by all-resolutions "
            f"inference ({cite['ari']}){calibrated}."
        )


def corrected_over(findings: _Findings, analysis: Analysis) -> str:
    """Say what one correction covered, and what it did not."""
    regions = len({one.result.region for one in findings})
    together = max(one.test.family_regions for one in findings)
    where = f"all {together} regions together" if together > 1 else "each region on its own"
    counts = {
        "contrast": len({one.test.contrast for one in findings}),
        "measure": len({one.test.measure for one in findings}),
        "method": len({one.result.method for one in findings}),
    }
    several = {f"the {counted(n, word)}": word + "s" for word, n in counts.items() if n > 1}
    covered = [words for words, key in several.items() if key in analysis.across]
    apart = [words for words in several if words not in covered]
    return (
        f"The correction was over the points of {where if regions > 1 else 'the region'}"
        + f", and over {listed(covered)}" * bool(covered)
        + f", but not across {listed(apart, 'or')}" * bool(apart)
        + "."
    )


def _borrowed(findings: _Findings, cite: Citations) -> Iterator[str]:
    """Say what the permutation test took from each point's neighbours."""
    test = max((one.test for one in findings), key=lambda test: max(test.scales))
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


def tracts(tests: pd.DataFrame, analysis: Analysis) -> Iterator[str]:
    """Describe the tests in tract_tests.tsv."""
    if count := tests["tract"][tests["p"].notna()].nunique():
        how = "the largest statistic" if analysis.permutes else "the same procedure"
        yield (
            f"The same model was fitted to each participant's mean in {counted(count, 'tract')}, "
            f"and those tests were corrected over the tracts by {how}."
        )
