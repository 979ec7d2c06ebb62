"""This measures how often each test finds a real disease, ALS, in smaller groups' tract profiles.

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
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS

TESTS = {
    "recommended": yaml.safe_load(RECOMMENDED_STATISTICS),
    "plain TFCE": {"correction": "tfce"},
    "largest t": {"correction": "fwe"},
    "BH": {"correction": "bh"},
}
SIZES, DRAWS = (8, 12, 16, 20), 200  # people in each group, and studies of each size
NULL_SIZES = (8, 24)
SHUFFLES = 400
PERMUTATIONS = 500


@serial_blas()
def measure(data):
    """Yield how often each test finds ALS, and how often it finds anything in shuffled groups."""
    folder = data / "profiles/als"
    rng = np.random.default_rng(0)
    diagnosis = pd.read_csv(folder / "subjects.csv", index_col="subjectID")["class"]
    cohort = read_profiles(list(diagnosis.index), ["fa"], folder / "nodes.csv.gz", {})
    corticospinal = np.char.endswith(cohort.points.columns["tract"], "Corticospinal")

    def findings(groups, seed):
        """Return each test's significant nodes, as the sign of ALS less controls."""
        sheet = {who: {"group": group} for who, group in groups.items()}
        signs = {}
        shared_settings = {"alpha": 0.05, "permutations": PERMUTATIONS, "seed": seed}
        shared_settings["min_per_group"] = min(round(len(groups) / 3), 10)  # as `init` sets it
        for name, settings in TESTS.items():
            analysis = Analysis.of(settings | shared_settings)
            with collect_warnings():
                result = infer(cohort, "fa", design.contrasts(sheet, analysis)[0], analysis)
            signs[name] = np.sign(np.nan_to_num(result["effect"])) * result["significant"]
        return pd.DataFrame(signs)

    def draw_groups(size):
        """Return the diagnoses of `size` people drawn at random from each group."""
        return diagnosis.groupby(diagnosis).sample(size, random_state=rng)

    draws_by_size = dict.fromkeys(SIZES, DRAWS) | {24: 1}  # 24 + 24 is the whole cohort
    for size, draws in draws_by_size.items():
        studies = [findings(draw_groups(size), seed) for seed in range(draws)]
        corticospinal_nodes = pd.DataFrame([(signs[corticospinal] < 0).sum() for signs in studies])
        finds_elsewhere = pd.DataFrame([(signs[~corticospinal] != 0).any() for signs in studies])
        for name in TESTS:
            case = f"{name}, {size} + {size}"
            yield (
                case,
                "share that finds lower FA in a corticospinal tract",
                corticospinal_nodes[name].gt(0).mean(),
            )
            yield case, "mean corticospinal nodes found", corticospinal_nodes[name].mean()
            yield case, "share with a finding in another tract", finds_elsewhere[name].mean()
    for size in NULL_SIZES:
        has_finding = []
        for seed in range(SHUFFLES):
            groups = draw_groups(size)
            shuffled = groups.sample(frac=1, random_state=rng).set_axis(groups.index)
            has_finding.append(findings(shuffled, seed).any())
        rates = pd.DataFrame(has_finding).mean()
        for name, rate in rates.items():
            yield f"{name}, {size} + {size}", "share with a finding after shuffling", rate
