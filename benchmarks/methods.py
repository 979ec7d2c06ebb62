"""This measures the methods' true matching error, on deformed copies of one scan."""

import tempfile
from pathlib import Path

import public
import studies

from wmdrift.io.tables import read_table

SOURCE = "scans/philips_enh_L1_DT.nii.gz"  # no default of ours was chosen on it
SETTINGS = {
    "space": "study",
    "registration": "builtin",
    "methods": ["hdmm_guided", "tbss", "vbm", "hdmm"],
    "hdmm_guided": public.GUIDED,
    "validation": {"group_size": 5, "fa_drops": [0.08], "turns": [], "null_cohorts": 0},
    "template_participants": 2,
}


def compare(data):
    """Score all methods from the cohort's own template, which serves the peers best."""
    settings = SETTINGS | {"atlas": studies.atlas(data)}
    with tempfile.TemporaryDirectory() as name:
        study = studies.write(Path(name), "study", [data / SOURCE] * 4, settings)
        studies.run("run", study, "validation/scoreboard.tsv")
        for row in read_table(Path(name, "study/validation/scoreboard.tsv")).itertuples():
            yield row.region, f"{row.method} error_mm", row.error_mm
