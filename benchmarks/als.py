"""A real disease: how often each test finds ALS in smaller groups, from their tract profiles.

The cohort is that of Sarica et al. 2017 (Human Brain Mapping 38:727), in whom FA is lower in the
corticospinal tracts. No test's setting was chosen on it.
"""

import numpy as np
import pandas as pd
import yaml

from wmdrift.core.errors import collect_warnings
from wmdrift.core.parallel import serial_blas
from wmdrift.io.tract_profiles import read_profiles
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.study.init.scaffold import TEST

TESTS = {
    "recommended": yaml.safe_load(TEST),
    "plain TFCE": {"correction": "tfce"},
    "largest t": {"correction": "fwe"},
    "BH": {"correction": "bh"},
}
SIZES, DRAWS = (8, 12, 16, 20), 200  # people in each group, and studies of each size
NULL_SIZES, SHUFFLES = (8, 24), 400
PERMUTATIONS = 500


@serial_blas()
def measure(data):
    folder, rng = data / "profiles/als", np.random.default_rng(0)
    diagnosis = pd.read_csv(folder / "subjects.csv", index_col="subjectID")["class"]
    cohort = read_profiles(list(diagnosis.index), ["fa"], folder / "nodes.csv.gz", {})
    corticospinal = np.char.endswith(cohort.points.columns["tract"], "Corticospinal")

    def findings(groups, seed):
        """Return each test's significant nodes, as the sign of ALS less controls."""
        cells, signs = {who: {"group": group} for who, group in groups.items()}, {}
        shared = {"alpha": 0.05, "permutations": PERMUTATIONS, "seed": seed}
        shared["min_per_group"] = min(round(len(groups) / 3), 10)  # as `init` sets it
        for name, settings in TESTS.items():
            analysis = Analysis.of(settings | shared)
            with collect_warnings():
                result = infer(cohort, "fa", design.contrasts(cells, analysis)[0], analysis)
            signs[name] = np.sign(np.nan_to_num(result["effect"])) * result["significant"]
        return pd.DataFrame(signs)

    def drawn(size):
        return diagnosis.groupby(diagnosis).sample(size, random_state=rng)

    for size, draws in (*((size, DRAWS) for size in SIZES), (24, 1)):
        studies = [findings(drawn(size), seed) for seed in range(draws)]
        known = pd.DataFrame([(signs[corticospinal] < 0).sum() for signs in studies])
        other = pd.DataFrame([(signs[~corticospinal] != 0).any() for signs in studies])
        for name in TESTS:
            case = f"{name}, {size} + {size}"
            yield (
                case,
                "share that finds lower FA in a corticospinal tract",
                known[name].gt(0).mean(),
            )
            yield case, "mean corticospinal nodes found", known[name].mean()
            yield case, "share with a finding in another tract", other[name].mean()
    for size in NULL_SIZES:
        shuffled = (
            own.sample(frac=1, random_state=rng).set_axis(own.index)
            for own in map(drawn, [size] * SHUFFLES)
        )
        rates = pd.DataFrame(
            [findings(one, seed).any() for seed, one in enumerate(shuffled)]
        ).mean()
        for name, rate in rates.items():
            yield f"{name}, {size} + {size}", "share with a finding after shuffling", rate
