"""How long each kind of job takes beside the others, for the estimate of the progress bar.

The figures are seconds of one core, from profiles of the study that `init` writes. Only their
ratios matter, since the bar scales them to the pace of the run.
"""

import math
from types import SimpleNamespace

import numpy as np

from wmdrift.jobs.layout import Layout
from wmdrift.jobs.sizes import Sizes
from wmdrift.study.model import Study

_OVERHEAD = 0.05  # of any job
_FIXED = {
    "labels": 0.06,
    "points": 0.3,
    "overlay": 0.33,
    "template_average": 0.7,
    "hdmm_guided_project": 0.75,
    "fixels_project": 20.0,
    "free_water": 600.0,
    "kurtosis": 120.0,
}
_USUAL = 1.0  # of a job that is not listed
_REGISTERING = {"builtin": 0.95, "greedy": 10.0}
_PERMUTATION = 0.04  # of three measures at three scales, as the mean of `hdmm_guided` and `tbss`


def expected_seconds(study: Study) -> dict[str, float]:
    """Return the seconds of one job of each rule. The name "" stands for all others."""
    scans, builders, analysis = len(study.participants), len(study.builders), study.statistics
    register, files = _REGISTERING[study.settings["registration"]], Layout(study)
    batch = scans / len(files.per_batch("{part}"))
    # With few scans, few permutations differ. Most tests that may stop early do.
    permutations = min(analysis.permutations, math.comb(min(scans, 20), min(scans, 20) // 2) / 2)
    permutations *= analysis.permutes * (0.4 if analysis.stop_early else 1)
    testing = 3 + 0.13 * scans + _PERMUTATION * permutations
    parts = len(files.test_parts(study.analyses[""], study.results[0][0]))
    seconds = {
        "read_scan": _reading(study),
        "template_align": 0.7 * register,
        **dict.fromkeys(("register", "register_person", "mirror"), register),
        "hdmm_guided_fit": 4 + 0.7 * builders,
        "hdmm_guided_gather": 0.3 * builders + 0.01 * scans,
        "hdmm_fit": 5 + 0.5 * builders,
        "tbss_skeleton": 2.5 + 0.13 * builders,
        **dict.fromkeys(("tbss_project", "vbm", "fit_errors_batch"), 0.3 * batch),
        "statistics": 3 + 0.01 * scans if parts else testing,
        "statistics_part": testing / max(parts, 1),
        **dict.fromkeys(("locate", "region_means", "quality", "tbss"), 0.4 + 0.01 * scans),
        "": _USUAL,
    }
    return {rule: own + _OVERHEAD for rule, own in (_FIXED | seconds).items()}


def _reading(study: Study) -> float:
    """Estimate the reading of a scan from the sizes of a few. Fitting a series takes longer."""
    sizes, seconds = Sizes(study), []
    for who, one in list(study.participants.items())[:10]:
        rate = 0.1 if "dwi" in one.files else 0.04  # for a million values
        seconds.append(0.15 + rate * sizes.values(SimpleNamespace(who=who)))
    return float(np.mean(seconds))
