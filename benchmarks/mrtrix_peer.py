"""This runs MRtrix3's fixel-based analysis, as its guide to multi-tissue CSD gives it.

The registration is lighter than the guide's, which would take many hours. Images keep their own
voxels, and are not upsampled. Six people build the template, in 8 rounds in place of 28. The
guide's numbers of streamlines are scaled to the fixels'. All of that saves MRtrix3 time.
"""

import os
import subprocess
from collections import Counter
from pathlib import Path

import nibabel as nib
import numpy as np

_STREAMLINES = 40  # for each fixel: the guide has 20 million for a brain of some 500,000
_BUILDERS = 6  # of the template


def _child_cpu_seconds():
    times = os.times()
    return times.children_user + times.children_system


class Pipeline:
    """A pipeline runs commands in a `folder`, and adds up their `seconds` of one core by name."""

    def __init__(self, folder, threads):
        self.folder = Path(folder)
        self.threads = threads
        self.seconds = Counter()

    def __call__(self, line):
        name = line.split()[0]
        start = _child_cpu_seconds()
        words = [*line.split(), "-quiet", "-force", "-nthreads", str(self.threads)]
        subprocess.run(words, cwd=self.folder, check=True)
        self.seconds[name] += _child_cpu_seconds() - start

    def read(self, name):
        """Return an image's values, by way of the file read.nii."""
        self(f"mrconvert {name} read.nii -strides 1,2,3")
        return nib.load(self.folder / "read.nii", mmap=False).get_fdata()

    def fixels(self, directory):
        """Return the positions (M, 3) and axes (M, 3) of the fixels in a directory."""
        axis = self.read(f"{directory}/directions.mif")[..., 0]
        index = self.read(f"{directory}/index.mif").astype(int)
        affine = nib.load(self.folder / "read.nii").affine
        voxels = np.argwhere(index[..., 0])
        count, first = index[tuple(voxels.T)].T
        by_first = np.argsort(first)
        fixel_voxels = np.repeat(voxels[by_first], count[by_first], 0)
        return nib.affines.apply_affine(affine, fixel_voxels), axis


def distributions(run, ids, tissues=("wm", "gm", "csf"), erode=3):
    """Take <id>_dwi.nii.gz, its tables and <id>_mask.nii.gz to <id>/wm_norm.mif."""
    for who in ids:
        (run.folder / who).mkdir(exist_ok=True)
        run(f"mrconvert {who}_dwi.nii.gz -fslgrad {who}_dwi.bvec {who}_dwi.bval {who}/dwi.mif")
        mask = f"-mask {who}_mask.nii.gz -erode {erode}"
        responses = " ".join(f"{who}/{tissue}.txt" for tissue in ("wm", "gm", "csf"))
        run(f"dwi2response dhollander {who}/dwi.mif {responses} {mask}")
    for tissue in tissues:
        run(f"responsemean {' '.join(f'{who}/{tissue}.txt' for who in ids)} {tissue}.txt")
    for who in ids:
        fits = " ".join(f"{tissue}.txt {who}/{tissue}.mif" for tissue in tissues)
        run(f"dwi2fod msmt_csd {who}/dwi.mif {fits} -mask {who}_mask.nii.gz")
        pairs = " ".join(f"{who}/{tissue}.mif {who}/{tissue}_norm.mif" for tissue in tissues)
        run(f"mtnormalise {pairs} -mask {who}_mask.nii.gz")


def single_tissue(run, ids):
    """Do the same as the guide to single-tissue CSD does, for a phantom that has no brain."""
    for who in ids:
        (run.folder / who).mkdir(exist_ok=True)
        run(f"mrconvert {who}_dwi.nii.gz -fslgrad {who}_dwi.bvec {who}_dwi.bval {who}/raw.mif")
        run(f"dwinormalise individual {who}/raw.mif {who}_mask.nii.gz {who}/all.mif")
        run(f"dwiextract {who}/all.mif -no_bzero {who}/dwi.mif")
        run(f"dwi2response tournier {who}/dwi.mif {who}/wm.txt -mask {who}_mask.nii.gz -number 100")
    run(f"responsemean {' '.join(f'{who}/wm.txt' for who in ids)} wm.txt")
    for who in ids:
        run(f"dwi2fod msmt_csd {who}/dwi.mif wm.txt {who}/wm_norm.mif -mask {who}_mask.nii.gz")


def template_fixels(run, ids):
    """Build the template, its fixels and their connectivity, and everyone's smoothed FD."""
    for name in ("fods", "masks"):
        (run.folder / name).mkdir(exist_ok=True)
    for who in ids:
        run(f"mrconvert {who}/wm_norm.mif {who}/fod.mif")
        run(f"mrconvert {who}_mask.nii.gz {who}/mask.mif")
    for who in ids[:_BUILDERS]:
        (run.folder / f"fods/{who}.mif").symlink_to(f"../{who}/fod.mif")
        (run.folder / f"masks/{who}.mif").symlink_to(f"../{who}/mask.mif")
    linear = "-type affine_nonlinear -affine_scale 0.5,1 -affine_lmax 2,4"
    rounds = "-nl_scale 0.5,0.75,1,1,1,1 -nl_lmax 2,2,2,2,4,4 -nl_niter 5,5,5,5,5,5"
    run(f"population_template fods -mask_dir masks template.mif {linear} {rounds}")
    for who in ids:
        warps = f"{linear} -nl_scale 0.5,1 -nl_lmax 2,4 -nl_warp {who}/warp.mif {who}/inverse.mif"
        run(f"mrregister {who}/fod.mif -mask1 {who}/mask.mif template.mif {warps}")
        run(f"mrtransform {who}/mask.mif -warp {who}/warp.mif -interp nearest {who}/covered.mif")
    run(f"mrmath {' '.join(f'{who}/covered.mif' for who in ids)} min mask.mif -datatype bit")
    run("fod2fixel -mask mask.mif -fmls_peak_value 0.06 template.mif fixels")
    for who in ids:
        run(f"mrtransform {who}/fod.mif -warp {who}/warp.mif -reorient_fod no {who}/moved.mif")
        run(f"fod2fixel -mask mask.mif {who}/moved.mif {who}/unturned -afd fd.mif")
        run(f"fixelreorient {who}/unturned {who}/warp.mif {who}/turned")
        run(f"fixelcorrespondence {who}/turned/fd.mif fixels fd {who}.mif")
        run(f"warp2metric {who}/warp.mif -fc fixels fc {who}.mif")
    count = _STREAMLINES * len(run.read("fixels/directions.mif"))
    limits = "-angle 22.5 -maxlen 250 -minlen 10 -power 1.0 -cutoff 0.06"
    run(f"tckgen {limits} template.mif -seed_image mask.mif -mask mask.mif -select {count} all.tck")
    run(f"tcksift all.tck template.mif sifted.tck -term_number {count // 10}")
    run("fixelconnectivity fixels sifted.tck matrix")
    run("fixelfilter fd smooth fd_smooth -matrix matrix")


def lower_density(run, ids, is_patient, permutations):
    """Return the family-wise p (M,) that FD is lower in the patients."""
    (run.folder / "files.txt").write_text("".join(f"{who}.mif\n" for who in ids))
    np.savetxt(run.folder / "design.txt", np.column_stack([np.ones(len(ids)), is_patient]), "%g")
    np.savetxt(run.folder / "contrast.txt", [[0, -1]], "%g")
    model = "files.txt design.txt contrast.txt"
    run(f"fixelcfestats fd_smooth {model} matrix stats -nshuffles {permutations}")
    return 1 - run.read("stats/fwe_1mpvalue.mif").ravel()
