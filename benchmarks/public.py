"""This makes cohorts and studies of the public scans, for choosing settings or held out."""

import json

import numpy as np
import studies

from wmdrift.core.image import Image
from wmdrift.fields import tensors
from wmdrift.io import nifti
from wmdrift.io.tables import read_table, write_table
from wmdrift.io.yaml_text import read_yaml
from wmdrift.prepare.scan import read_scan

# The first three come from one laboratory and may show one person, so they stay together.
TUNING = ["canon", "canon61", "toshiba", "philips_dwi", "prisma", "niivue"]
HELD_OUT = [
    *("bangalore", "decubitus", "ossdbs", "philips_enh", "psmdA"),
    *("sag", "uih", "vanderbilt", "xa30"),
]
GUIDED = {"readout": "plain", "smoothing": 2, "iterations": 5}  # as `init` writes it
FA_LEVEL, MD_LEVEL = 0.47, 0.00075  # in each scan's highest 30% of FA, since their scanners differ


def prepare(data, folder, people, mirrored=False):
    """Write people's scans at one level, and run `init` on them; return its settings.

    With `mirrored`, each person's mirror image is entered too.
    """
    if not (folder / "study.yaml").exists():
        for who in people:
            maps = _read(data, who)
            _write(maps, np.eye(4), folder / "scans" / who)
            if mirrored:
                _write(maps, np.diag([-1.0, 1, 1, 1]), folder / "scans" / f"{who}mirror")
        studies.run("init", folder)
        sheet = read_table(folder / "participants.tsv")
        sheet["group"] = np.resize(["A", "B"], len(sheet))  # arbitrary
        sheet["frame"] = np.where(sheet["v1"].isna(), None, "ras")
        write_table(folder / "participants.tsv", sheet)
    return read_yaml(folder / "study.yaml") | {"atlas": studies.atlas(data)}


def run(folder, settings, *targets):
    """Run some targets of a study with these settings."""
    (folder / "run.yaml").write_text(json.dumps(settings))
    studies.run("run", folder / "run.yaml", *targets)


def _read(data, who):
    """Return the maps of one public scan."""
    listed = read_table(data / "scans/participants.tsv").set_index("participant_id")
    if who in listed.index:
        scan_format = dict(listed.loc[who].dropna())
        scan_format["files"] = {
            column: data / "scans" / scan_format[column]
            for column in ("tensor", "fa", "v1")
            if column in scan_format
        }
    else:
        files = {"fa": f"{who}_FA.nii.gz", "map_md": f"{who}_MD.nii.gz"}
        scan_format = {
            "format": "fsl",
            "files": {column: data / "fa_only" / name for column, name in files.items()},
        }
    return read_scan({"frame": None, "check_axes": False} | scan_format)[0]


def _write(maps, reflection, stem):
    """Write FA, MD, and V1 in world axes. A scan with no MD is given that of tissue."""
    fa = maps.fa.data
    white = fa >= np.quantile(fa[fa > 0], 0.7)
    md = np.nan_to_num(maps.scalars.get("md", tensors.TISSUE_MD * (fa > 0)))
    volumes = {
        "FA": np.minimum(fa * FA_LEVEL / fa[white].mean(), 1),
        "MD": md * MD_LEVEL / np.median(md[white]),
    }
    if np.isfinite(maps.axis).any():
        volumes["V1"] = np.nan_to_num(maps.axis) @ reflection[:3, :3]
    for name, values in volumes.items():
        image = Image(values.astype(np.float32), reflection @ maps.affine)
        nifti.save_image(stem.with_name(f"{stem.name}_{name}.nii.gz"), image)
