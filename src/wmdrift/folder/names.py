"""Recognise wmdrift's outputs by their names, in a folder that has no receipts.

Such a folder was written by an earlier release, or was copied without its hidden folders.
"""

import re

from wmdrift.methods.registry import METHODS

_ANY = r"[^/]+"
_IMAGE = r"\.nii\.gz"
_PLOT = r"\.(png|pdf)"
_DATA = r".+\.(npz|json|tsv|png|pdf|jpg|bval|bvec|tck|trk|nii\.gz)"
_OF_PARTICIPANT = (
    rf"(fa|labels|lesion){_IMAGE}|{_ANY}\.npz|scan/(maps\.npz|record\.json)|"
    rf"warps/((to|from)_(atlas|template)|fluid|mirror){_IMAGE}|(simulated|visits|multishell|enigma|psmd)/{_DATA}|"
    rf"quality/((overlay|aligned)\.jpg|(registration|regions/{_ANY})\.json)"
)
_OF_RESULT = (
    r"(correspondences|model|sites|individuals|checkpoint|asymmetry|search)\.npz|(convergence|findings|tests)\.json|"
    r"(tests|detectable|clusters|cluster_values|points|fit|profile|individuals)\.tsv|points\.vtk|"
    rf"(template|effects|convergence|profile){_PLOT}|(parcellation|mean_fa|skeleton){_IMAGE}|"
    rf"maps/{_ANY}_(effect|t|1-q|n){_IMAGE}|figures/({_ANY}_(slices|glass|axes|profiles|fibres){_PLOT}|captions\.txt)|"
    rf"(projected|parts|fibres|parcellations|individuals|template|paper)/{_DATA}"
)
_TABLES = (
    r"participants|quality|region_means|tracts|tract_tests|lesions|tissue_volumes|table\d|(enigma|psmd)(_\w+)?|"
    rf"sweeps/{_ANY}/M\d+|agreement/{_ANY}/(pairs|points)"
)
_OUTPUT = re.compile(
    rf"report\.html|methods\.md|provenance\.json|logs/.+\.log|tables/({_TABLES})\.tsv|"
    rf"(people/)?subjects/{_ANY}/({_OF_PARTICIPANT})|"
    rf"({'|'.join(METHODS)})/({_ANY}/({_OF_RESULT})|(template|participants|rounds|paper)/{_DATA}|response\.npz)|"
    rf"figures/((design|overview|lesion_frequency|figure\d|agreement/{_ANY}){_PLOT}|(mean_fa|lesion_frequency){_IMAGE})|"
    rf"figures/reference\.jpg|template/((fa|labels){_IMAGE}|overlay\.jpg|(warps|rounds)/{_DATA})|"
    rf"atlas/((labels|regions/{_ANY}){_IMAGE}|names\.txt|tracts\.npz)|tables/(enigma|psmd)\.npz|"
    rf"mni/((fa|to_mni){_IMAGE}|record\.json)|phantom/({_DATA}|atlas_names\.txt)|"
    rf"validation/({_DATA}|.+\.log)|export/({_DATA}|.+\.(mat|con|grp|fts|mif)|bids/README\.md)"
)
_OPTIONAL = {  # the targets that a run makes only when asked, with a pattern of their outputs
    "validation": r"validation/(?!twins|findings|sensitivity/).+",
    "twins": r"validation/.+",
    "paper": r"tables/(table\d\.tsv|sweeps/.+)|figures/figure\d\..+",
    "exports": r"export/.+",
    "plots": r".+/effects\.png",
    "parcellations": rf"{_ANY}/{_ANY}/parcellations/.+",
} | {f"paper_{name}": rf"{name}/({_ANY}/)?paper(/.+)?" for name in METHODS}
_OPTIONAL_OUTPUT = re.compile("|".join(f"(?P<{name}>{rule})" for name, rule in _OPTIONAL.items()))


def is_output(name: str) -> bool:
    """Say whether a path, relative to the output folder, is named like one of wmdrift's outputs."""
    return bool(_OUTPUT.fullmatch(re.sub(rf"^analyses/{_ANY}/", "", name)))


def optional_target(name: str) -> str | None:
    """Return the optional target that makes an output, or None if every run makes it."""
    match = _OPTIONAL_OUTPUT.fullmatch(name)
    return match.lastgroup if match else None
