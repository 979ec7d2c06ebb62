"""These functions yield sentences on the scans, their registration and the methods' points."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from wmdrift.core.names import listed
from wmdrift.methods.registry import METHODS
from wmdrift.report.paragraphs.sources import Citations
from wmdrift.report.wording import counted

Record = Mapping[str, Any]  # the content of provenance.json


def has_scans(record: Record) -> bool:
    """Say whether the study is of scans, as opposed to tables of tract profiles."""
    return not any(METHODS[name].tabular for name in record["settings"]["methods"])


def scan_sentences(record: Record, cite: Citations) -> Iterator[str]:
    """Describe the data, the exclusions, the fits of diffusion models and any lesion masks."""
    scans = record["participants"].values()
    if "phantom" in record["settings"]:
        data = "Synthetic diffusion tensors"
    else:
        data = "Diffusion MRI scans" if has_scans(record) else "Tract profiles"
    scan_count = f" ({len(scans):,} scans)" if len(scans) > record["people"] else ""
    yield (
        f"{data} of {counted(record['people'], 'participant')}{scan_count} were analysed with "
        f"wmdrift {record['versions']['wmdrift']} in Snakemake ({cite['snakemake']})."
    )
    if reasons := Counter(record["excluded"].values()):
        by_reason = "; ".join(f"{reason}: {count}" for reason, count in reasons.most_common(10))
        excluded = counted(reasons.total(), "further scan was", "further scans were")
        yield f"Beforehand, {excluded} excluded ({by_reason})."
    fits = Counter(scan["tensor_fit"] for scan in scans if "tensor_fit" in scan)
    for fit, count in fits.items():
        estimator = _describe_tensor_fit(fit, cite)
        if count == len(scans):
            yield f"Tensors were fitted by {estimator}."
        else:
            yield (
                f"For {count:,} of the {len(scans):,} scans, tensors were fitted by {estimator}; "
                "the others came already fitted."
            )
    multishell_models = set(record.get("multishell", ()))
    if "free_water" in multishell_models:
        yield f"A tensor was fitted beside free water ({cite['fw']}), in DIPY ({cite['dipy']})."
    if "kurtosis" in multishell_models:
        yield f"Kurtosis ({cite['dki']}) was fitted in DIPY ({cite['dipy']})."
    if masked := sum("lesion" in scan for scan in scans):
        yield (
            f"In {masked:,} of the scans, the voxels of a lesion mask were left out of the "
            "registration and of every value."
        )


def _describe_tensor_fit(fit: str, cite: Citations) -> str:
    """Name the estimator `ols`, `wls` or `restore`, and cite the sources of that one alone."""
    if fit == "wls":
        return f"weighted least squares ({cite['wls']})"
    if fit == "restore":
        return f"RESTORE ({cite['restore']}) in DIPY ({cite['dipy']})"
    assert fit == "ols", fit
    return "ordinary least squares"


def registration_sentences(record: Record, cite: Citations) -> Iterator[str]:
    """Describe the registration, the reference and the naming of tracts, if any scan was warped."""
    if not record["registered"]:
        return
    is_builtin = record["settings"]["registration"] == "builtin"
    program = "wmdrift's implementation of the greedy algorithm" if is_builtin else "greedy"
    algorithm = f"with {program} ({cite['greedy']}), affinely and then deformably"
    if record["people"] < len(record["participants"]):
        yield "Each person's scans were aligned to their mean, whose further warp they shared."
    if record["settings"]["space"] == "atlas":
        atlas = _describe_atlas_file(record, "fa", "FA template", cite)
        yield f"The {atlas} was registered to {counted(record['registered'], 'scan')} {algorithm}."
    else:
        if record["models"]:
            builders = "an earlier study's cohort"
        else:
            builders = counted(record["builders"], "participant")
        yield (
            f"Every participant was registered {algorithm}, to a template of the mean FA of "
            f"{builders} in their mean shape ({cite['template']})."
        )
        if "fa" in record["atlas"]:
            atlas = _describe_atlas_file(record, "fa", "FA template", cite)
            yield f"The {atlas} was registered to it."
        if record["mni"] == "tissue":
            yield f"MNI coordinates are from its registration to the ICBM 152 maps ({cite['mni']})."
    if "labels" in record["atlas"]:
        atlas = _describe_atlas_file(record, "labels", "labels", cite)
        yield f"Tracts were named by the {atlas}."
    if "tracts" in record["atlas"]:
        atlas = _describe_atlas_file(record, "tracts", "atlas", cite)
        yield (
            f"Tracts were named by the {atlas}, and a point counted in every tract that it lay in."
        )


def protocol_sentences(record: Record, cite: Citations) -> Iterator[str]:
    """Describe the ENIGMA-DTI and PSMD protocols, if the study ran them."""
    steps = "each scan was registered to {} by the same algorithm, in place of FNIRT, and projected"
    if "enigma" in record["settings"]["protocols"]:
        yield (
            f"Following the ENIGMA-DTI protocol ({cite['enigma']}), {steps.format('its template')} "
            "onto its skeleton, where values were averaged in its regions."
        )
    if "psmd" in record["settings"]["protocols"]:
        yield (
            f"For the peak width of skeletonised mean diffusivity (PSMD; {cite['psmd']}), "
            f"{steps.format('FMRIB58')} onto that template's skeleton."
        )


def _describe_atlas_file(record: Record, key: str, kind: str, cite: Citations) -> str:
    """Name the atlas's file under `key` as a `kind` of file, and cite it if it is published."""
    name = PurePath(record["atlas"][key]["path"]).name
    if "phantom" in record["settings"]:
        return f"phantom's {kind}"
    if name.startswith("HCP842"):
        return f"HCP842 {kind} ({cite['hcp842']})"
    return f"JHU {kind} ({cite['jhu']})" if name.startswith("JHU") else f"{kind} in {name}"


def point_sentences(record: Record, cite: Citations) -> Iterator[str]:
    """Describe the regions, and how each method finds its points."""
    settings = record["settings"]
    regions = [name + _region_criteria(region) for name, region in settings["rois"].items()]
    if has_scans(record):
        yield f"Points were taken {settings['spacing']:g} mm apart in {listed(regions)}."
    methods = [METHODS[name] for name in settings["methods"]]
    for method in methods:
        if method.source:
            cite.method_sources.add(method.source)
        yield method.describe(settings[method.name])
    if record["models"] and any(method.saves_model for method in methods):
        yield "The mixture model's template was taken from an earlier study."


def _region_criteria(region: Mapping[str, Any]) -> str:
    """List what defines a region, in brackets after a space. The text is empty if nothing does."""
    criteria = []
    labels = region.get("labels")
    if isinstance(labels, list):
        noun = "labels" if len(labels) > 1 else "label"
        criteria.append(f"{noun} {listed(list(map(str, labels)))}")
    for kind in {"mask", "skeleton"} & region.keys():
        criteria.append(f"the {kind} {PurePath(region[kind]).name}")
    if "fa_threshold" in region:
        criteria.append(f"FA of at least {region['fa_threshold']:g}")
    return f" ({'; '.join(criteria)})" if criteria else ""
