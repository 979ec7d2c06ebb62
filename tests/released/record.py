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


def defaults(folder, destination):
    """Run the study with the fewest keys in `folder`, and store its results in `destination`."""
    released_inputs.write_scans(folder)
    (folder / "study.yaml").write_text(DEFAULTS)
    wmdrift("run", folder / "study.yaml", "--cores", 2)
    list_outputs(folder / "out", destination / "outputs.txt")
    patterns = ["study.yaml", "out/hdmm*/ring/model.npz", "out/hdmm*/ring/correspondences.npz"]
    copy_matching(
        folder, [*patterns, "out/[hv]*/ring/tests.tsv", "out/tables/region_means.tsv"], destination
    )


def recommended(folder, destination):
    """Store the results of the study that `init` writes, with visits and sites.

    Also store the values that its saved models give for a newcomer.
    """
    released_inputs.write_visits(folder)
    released_inputs.write_newcomer(folder)
    later = {"participants": "later.tsv", "output": "later", "model": "out", "statistics": {}}
    (folder / "recommended.yaml").write_text(RECOMMENDED)
    (folder / "later.yaml").write_text(yaml.safe_dump(yaml.safe_load(RECOMMENDED) | later))
    values = [f"{method}/white_matter/correspondences.npz" for method in ("hdmm_guided", "tbss")]
    wmdrift("run", folder / "recommended.yaml", "--cores", 2)
    wmdrift("run", folder / "later.yaml", *values, "--cores", 2)
    list_outputs(folder / "out", destination / "recommended_outputs.txt")
    copy_matching(folder, ["recommended.yaml", "later.yaml"], destination)
    patterns = [
        "out/methods.md",
        "out/provenance.json",
        "out/tables/*.tsv",
        "out/template/fa.nii.gz",
    ]
    patterns += [f"out/*/white_matter/{name}" for name in ("*.tsv", "*.npz", "mean_fa.nii.gz")]
    patterns += [f"later/{name}" for name in values]
    with zipfile.ZipFile(destination / "recommended.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
            content = path.read_bytes()
            if path.suffix == ".json":
                content = content.replace(bytes(folder), b".")
            archive.writestr(path.relative_to(folder).as_posix(), content)


def templates(folder, destination):
    """Store the template of each method that makes warps, and where it puts a newcomer."""
    for method, flags in released_inputs.TEMPLATES.items():
        *builders, new = released_inputs.write_templated(folder, method)
        wmdrift("template", method, *builders, "--out", folder / method, *flags)
        model, out = folder / method / "model.npz", folder / "new"
        wmdrift("register", method, model, new, "--out", out, *flags)
        landmarks = released_inputs.landmarks(method, out / "warp.nii.gz")
        landmarks.tofile(folder / method / "landmarks.txt", " ", "%.3f")
        copy_matching(folder, [f"{method}/model.npz", f"{method}/landmarks.txt"], destination)


def list_outputs(out, listing):
    """Write the path of each output, with its columns if it is a table.

    Logs, hidden files and the folders of all participants but p0 are left out.
    """
    lines = []
    for path in sorted(out.rglob("*")):
        if not path.is_file() or re.search(r"/(logs|p[1-9][0-9]*)/|/[.]", path.as_posix()):
            continue
        line = str(path.relative_to(out))
        if path.suffix == ".tsv":
            line += "\t" + path.read_text().partition("\n")[0]
        lines.append(line)
    listing.write_text("\n".join(lines) + "\n")


def copy_matching(folder, patterns, destination):
    """Copy the files of a folder that match any of the patterns, keeping their relative paths."""
    for pattern in patterns:
        for path in folder.glob(pattern):
            target = destination / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


if __name__ == "__main__":
    recorders = {"defaults": defaults, "recommended": recommended, "templates": templates}
    release_folder = Path(__file__).with_name(sys.argv[1])
    release_folder.mkdir(exist_ok=True)
    for part in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as scratch:
            recorders[part](Path(scratch).resolve(), release_folder)
