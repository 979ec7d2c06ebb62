"""`ants_peer.py FOLDER FINAL` builds ANTs's template of a folder's FA, in its own environment."""

import json
import sys
import time
from pathlib import Path

import ants

FINAL = {  # the default, and the local correlation that ANTs's authors advise within a modality
    "SyN": {},
    "SyN with CC": {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (40, 20, 5)},
}

folder = Path(sys.argv[1])
scans = [ants.image_read(str(path)) for path in sorted(folder.glob("scan*.nii.gz"))]
first = ants.image_read(str(folder / "first.nii.gz"))
start = time.perf_counter()
template = ants.build_template(first, scans, iterations=3, type_of_transform="SyN")
(folder / "seconds.json").write_text(json.dumps(time.perf_counter() - start))
for k, scan in enumerate(scans):
    moved = ants.registration(template, scan, "SyN", **FINAL[sys.argv[2]])["warpedmovout"]
    moved.to_file(str(folder / f"moved{k}.nii.gz"))
