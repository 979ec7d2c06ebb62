"""Store what a release makes of small inputs: `python tests/released/record.py NAME PART...`.

Run it with that release installed, and with tests/helpers on PYTHONPATH. The parts are `defaults`,
`recommended` and `templates`, and they go to the folder NAME beside this file.
"""

import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import released_inputs
import yaml
from synthetic import wmdrift

DEFAULTS = """\
participants: participants.tsv
atlas: {fa: atlas_fa.nii.gz, labels: atlas_labels.nii.gz, names: names.txt}
methods: [hdmm, hdmm_guided, vbm, tbss]
spacing: 3
rois:
  ring: {labels: [3], components: 40}
statistics: {alpha: 0.05, measures: [fa, axis]}
"""
RECOMMENDED = """\
format_version: 1
participants: participants.tsv
output: out
atlas: {fa: atlas_fa.nii.gz, labels: atlas_labels.nii.gz, names: names.txt}
space: study
registration: builtin
rois:
  white_matter: {fa_threshold: 0.25, components: 150}
methods: [hdmm_guided, tbss]
hdmm_guided: {readout: core, iterations: 5}
spacing: 2
template_participants: 60
statistics:
  correction: tfce
  extent_power: 0.3
  alpha: 0.05
  permutations: 200
  measures: [fa, axis, thickness]
  person: person
  harmonise: site
"""


def defaults(folder, kept):
    """The study with the fewest keys."""
    released_inputs.write_scans(folder)
    (folder / "study.yaml").write_text(DEFAULTS)
    wmdrift("run", folder / "study.yaml", "--cores", 2)
    list_outputs(folder / "out", kept / "outputs.txt")
    wanted = ["study.yaml", "out/hdmm*/ring/model.npz", "out/hdmm*/ring/correspondences.npz"]
    keep(folder, [*wanted, "out/[hv]*/ring/tests.tsv", "out/tables/region_means.tsv"], kept)


def recommended(folder, kept):
    """The study that `init` writes, with visits and sites, and a newcomer to its saved models."""
    released_inputs.write_visits(folder)
    released_inputs.write_newcomer(folder)
    later = {"participants": "later.tsv", "output": "later", "model": "out", "statistics": {}}
    (folder / "recommended.yaml").write_text(RECOMMENDED)
    (folder / "later.yaml").write_text(yaml.safe_dump(yaml.safe_load(RECOMMENDED) | later))
    values = [f"{method}/white_matter/correspondences.npz" for method in ("hdmm_guided", "tbss")]
    wmdrift("run", folder / "recommended.yaml", "--cores", 2)
    wmdrift("run", folder / "later.yaml", *values, "--cores", 2)
    list_outputs(folder / "out", kept / "recommended_outputs.txt")
    keep(folder, ["recommended.yaml", "later.yaml"], kept)
    wanted = ["out/methods.md", "out/provenance.json", "out/tables/*.tsv", "out/template/fa.nii.gz"]
    wanted += [f"out/*/white_matter/{name}" for name in ("*.tsv", "*.npz", "mean_fa.nii.gz")]
    wanted += [f"later/{name}" for name in values]
    with zipfile.ZipFile(kept / "recommended.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in wanted for path in folder.glob(pattern)):
            content = path.read_bytes()
            if path.suffix == ".json":
                content = content.replace(bytes(folder), b".")
            archive.writestr(path.relative_to(folder).as_posix(), content)


def templates(folder, kept):
    """The template of each method that makes warps, and where it puts a newcomer."""
    for method, flags in released_inputs.TEMPLATES.items():
        *builders, new = released_inputs.write_templated(folder, method)
        wmdrift("template", method, *builders, "--out", folder / method, *flags)
        model, out = folder / method / "model.npz", folder / "new"
        wmdrift("register", method, model, new, "--out", out, *flags)
        landmarks = released_inputs.landmarks(method, out / "warp.nii.gz")
        landmarks.tofile(folder / method / "landmarks.txt", " ", "%.3f")
        keep(folder, [f"{method}/model.npz", f"{method}/landmarks.txt"], kept)


def list_outputs(out, listing):
    """Write the path of each output, with its columns if it is a table."""
    lines = [
        str(path.relative_to(out))
        + ("\t" + path.read_text().partition("\n")[0] if path.suffix == ".tsv" else "")
        for path in sorted(out.rglob("*"))
        if path.is_file() and not re.search(r"/(logs|p[1-9][0-9]*)/|/[.]", path.as_posix())
    ]
    listing.write_text("\n".join(lines) + "\n")


def keep(folder, patterns, kept):
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        (kept / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, kept / path.relative_to(folder))


if __name__ == "__main__":
    home = Path(__file__).with_name(sys.argv[1])
    home.mkdir(exist_ok=True)
    for part in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as name:
            record = {one.__name__: one for one in (defaults, recommended, templates)}[part]
            record(Path(name).resolve(), home)
