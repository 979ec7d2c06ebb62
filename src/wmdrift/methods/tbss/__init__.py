"""Tract-based spatial statistics (Smith et al. 2006, NeuroImage 31:1487).

The points are the voxels of a skeleton, which runs along the ridges of the builders' mean FA. From
each of them, a search across the tract finds a participant's highest FA nearby, and all measures
are read there.

    template.py    the mean FA and its skeleton
    readout.py     the search from each skeleton voxel, in one participant
    steps.py       the jobs that build the skeleton and project participants onto it
    enigma.py      the rows and means of ENIGMA-DTI's table
    protocols.py   ENIGMA-DTI and PSMD, which project scans onto published skeletons
"""

from collections.abc import Sequence
from dataclasses import dataclass

from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Source


@dataclass(frozen=True)
class Settings(Section):
    threshold: float = setting(
        0.2, "The lowest mean FA that a voxel of the skeleton may have.", above=0, below=1, fa=True
    )
    tubular_labels: Sequence[int] = setting(
        (37, 38),
        "The atlas's labels of tracts that are tubes rather than sheets. There, the highest FA is "
        "sought in all directions within the axial slice. The default is JHU's lower cingulum.",
        jhu_labels=True,
    )


METHOD = Method(
    __name__,
    "the centres of tracts, on a skeleton",
    Settings,
    "For tract-based spatial statistics ({cite}; wmdrift's implementation), the points were "
    "instead those 1 mm voxels of each region that lay on a skeleton with a mean FA of at least "
    "{threshold:g}, onto which FA was projected.",
    Source(
        "Smith et al. 2006",
        "Tract-based spatial statistics: voxelwise analysis of multi-subject diffusion data. "
        "NeuroImage 31:1487-1505. doi:10.1016/j.neuroimage.2006.02.024",
    ),
    on_atlas=True,
    skeleton=True,
    reuses="mean_fa.nii.gz",
)
