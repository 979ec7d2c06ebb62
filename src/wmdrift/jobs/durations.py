"""Estimate how long each kind of job takes, for the time that the progress bar predicts.

The figures are seconds of one core, from profiles of the study that `init` writes. Only their
ratios matter, since the bar scales them to the pace of the run.
"""

import math
from types import SimpleNamespace

import numpy as np

from wmdrift.jobs.layout import Layout
from wmdrift.jobs.sizes import Sizes
from wmdrift.study.model import Study

_OVERHEAD_SECONDS = 0.05  # of any job
_FIXED_SECONDS = {
    "labels": 0.06,
    "points": 0.3,
    "overlay": 0.33,
    "template_average": 0.7,
    "hdmm_guided_project": 0.75,
    "fixels_project": 20.0,
    "free_water": 600.0,
    "kurtosis": 120.0,
}
_DEFAULT_SECONDS = 1.0  # of a job that is not listed
_REGISTRATION_SECONDS = {"builtin": 0.95, "greedy": 10.0}
# One permutation of three measures at three scales, as the mean of `hdmm_guided` and `tbss`.
_PERMUTATION_SECONDS = 0.04


def expected_seconds(study: Study) -> dict[str, float]:
    """Return the seconds of one job of each rule. The name "" stands for all others."""
    n_scans, n_builders = len(study.participants), len(study.builders)
    registration = _REGISTRATION_SECONDS[study.settings["registration"]]
    files = Layout(study)
    batch_size = n_scans / len(files.per_batch("{part}"))
    testing = 3 + 0.13 * n_scans + _PERMUTATION_SECONDS * _expected_permutations(study)
    n_parts = len(files.test_parts(study.analyses[""], study.results[0][0]))
    seconds = {
        "read_scan": _read_scan_seconds(study),
        "template_align": 0.7 * registration,
        **dict.fromkeys(("register", "register_person", "mirror"), registration),
        "hdmm_guided_fit": 4 + 0.7 * n_builders,
        "hdmm_guided_gather": 0.3 * n_builders + 0.01 * n_scans,
        "hdmm_fit": 5 + 0.5 * n_builders,
        "tbss_skeleton": 2.5 + 0.13 * n_builders,
        **dict.fromkeys(("tbss_project", "vbm", "fit_errors_batch"), 0.3 * batch_size),
        "statistics": 3 + 0.01 * n_scans if n_parts else testing,
        "statistics_part": testing / max(n_parts, 1),
        **dict.fromkeys(("locate", "region_means", "quality", "tbss"), 0.4 + 0.01 * n_scans),
        "": _DEFAULT_SECONDS,
    }
    return {
        rule: duration + _OVERHEAD_SECONDS for rule, duration in (_FIXED_SECONDS | seconds).items()
    }


def _expected_permutations(study: Study) -> float:
    """Estimate how many permutations one test of the main analysis will run."""
    analysis = study.statistics
    if not analysis.permutes:
        return 0.0
    # With few scans, few permutations differ: about as many as the splits into two equal groups.
    n_scans = min(len(study.participants), 20)
    permutations = min(analysis.permutations, math.comb(n_scans, n_scans // 2) / 2)
    return permutations * 0.4 if analysis.stop_early else permutations  # most tests do stop early


def _read_scan_seconds(study: Study) -> float:
    """Estimate the seconds to read one scan, from the sizes of the first ten.

    A series takes longer than maps do, since tensors are fitted to it.
    """
    sizes = Sizes(study)
    seconds = []
    for who, participant in list(study.participants.items())[:10]:
        rate = 0.1 if "dwi" in participant.files else 0.04  # seconds for a million values
        seconds.append(0.15 + rate * sizes.values(SimpleNamespace(who=who)))
    return float(np.mean(seconds))
