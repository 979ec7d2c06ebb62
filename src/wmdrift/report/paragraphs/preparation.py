"""The paragraphs on the scans, their registration and the methods' points."""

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
    return not any(METHODS[name].tabular for name in record["settings"]["methods"])


def scans(record: Record, cite: Citations) -> Iterator[str]:
    people = record["participants"].values()
    data = "Diffusion MRI scans" if has_scans(record) else "Tract profiles"
    data = "Synthetic diffusion tensors" if "phantom" in record["settings"] else data
    repeated = f" ({len(people):,} scans)" * (len(people) > record["people"])
    yield (
        f"{data} of {counted(record['people'], 'participant')}{repeated} were analysed with "
        f"wmdrift {record['versions']['wmdrift']} in Snakemake ({cite['snakemake']})."
    )
    if reasons := Counter(record["excluded"].values()):
        told = "; ".join(f"{reason}: {count}" for reason, count in reasons.most_common(10))
        others = counted(reasons.total(), "further scan was", "further scans were")
        yield f"Beforehand, {others} excluded ({told})."
    fits = Counter(one["tensor_fit"] for one in people if "tensor_fit" in one)
    for fit, count in fits.items():
        how = {
            "ols": lambda: "ordinary least squares",
            "wls": lambda: f"weighted least squares ({cite['wls']})",
            "restore": lambda: f"RESTORE ({cite['restore']}) in DIPY ({cite['dipy']})",
        }[fit]()
        if count == len(people):
            yield f"Tensors were fitted by {how}."
        else:
            yield (
                f"For {count:,} of the {len(people):,} scans, tensors were fitted by {how}; the "
                "others came already fitted."
            )
    fitted = set(record.get("multishell", ()))
    if "free_water" in fitted:
        yield f"A tensor was fitted beside free water ({cite['fw']}), in DIPY ({cite['dipy']})."
    if "kurtosis" in fitted:
        yield f"Kurtosis ({cite['dki']}) was fitted in DIPY ({cite['dipy']})."
    if masked := sum("lesion" in one for one in people):
        yield (
            f"In {masked:,} of the scans, the voxels of a lesion mask were left out of the "
            "registration and of every value."
        )


def registration(record: Record, cite: Citations) -> Iterator[str]:
    if not record["registered"]:
        return
    own = record["settings"]["registration"] == "builtin"
    program = "wmdrift's implementation of the greedy algorithm" if own else "greedy"
    how = f"with {program} ({cite['greedy']}), affinely and then deformably"
    if record["people"] < len(record["participants"]):
        yield "Each person's scans were aligned to their mean, whose further warp they shared."
    if record["settings"]["space"] == "atlas":
        template = _atlas_file(record, "fa", "FA template", cite)
        yield f"The {template} was registered to {counted(record['registered'], 'scan')} {how}."
    else:
        builders = counted(record["builders"], "participant")
        whose = "an earlier study's cohort" if record["models"] else builders
        yield (
            f"Every participant was registered {how}, to a template of the mean FA of {whose} in "
            f"their mean shape ({cite['template']})."
        )
        if "fa" in record["atlas"]:
            yield f"The {_atlas_file(record, 'fa', 'FA template', cite)} was registered to it."
        if record["mni"] == "tissue":
            yield f"MNI coordinates are from its registration to the ICBM 152 maps ({cite['mni']})."
    if "labels" in record["atlas"]:
        yield f"Tracts were named by the {_atlas_file(record, 'labels', 'labels', cite)}."
    if "tracts" in record["atlas"]:
        yield (
            f"Tracts were named by the {_atlas_file(record, 'tracts', 'atlas', cite)}, and a point "
            "counted in every tract that it lay in."
        )


def protocols(record: Record, cite: Citations) -> Iterator[str]:
    how = "each scan was registered to {} by the same algorithm, in place of FNIRT, and projected"
    if "enigma" in record["settings"]["protocols"]:
        yield (
            f"Following the ENIGMA-DTI protocol ({cite['enigma']}), {how.format('its template')} "
            "onto its skeleton, where values were averaged in its regions."
        )
    if "psmd" in record["settings"]["protocols"]:
        yield (
            f"For the peak width of skeletonised mean diffusivity (PSMD; {cite['psmd']}), "
            f"{how.format('FMRIB58')} onto that template's skeleton."
        )


def _atlas_file(record: Record, key: str, kind: str, cite: Citations) -> str:
    name = PurePath(record["atlas"][key]["path"]).name
    if "phantom" in record["settings"]:
        return f"phantom's {kind}"
    if name.startswith("HCP842"):
        return f"HCP842 {kind} ({cite['hcp842']})"
    return f"JHU {kind} ({cite['jhu']})" if name.startswith("JHU") else f"{kind} in {name}"


def points(record: Record, cite: Citations) -> Iterator[str]:
    settings = record["settings"]
    regions = [name + _bounds(region) for name, region in settings["rois"].items()]
    if has_scans(record):
        yield f"Points were taken {settings['spacing']:g} mm apart in {listed(regions)}."
    methods = [METHODS[name] for name in settings["methods"]]
    for method in methods:
        cite.others |= {method.source} if method.source else set()
        yield method.describe(settings[method.name])
    if record["models"] and any(method.saves_model for method in methods):
        yield "The mixture model's template was taken from an earlier study."


def _bounds(region: Mapping[str, Any]) -> str:
    bounds = []
    if isinstance(labels := region.get("labels"), list):
        bounds.append(f"label{'s' * (len(labels) > 1)} {listed(list(map(str, labels)))}")
    for kind in {"mask", "skeleton"} & region.keys():
        bounds.append(f"the {kind} {PurePath(region[kind]).name}")
    if "fa_threshold" in region:
        bounds.append(f"FA of at least {region['fa_threshold']:g}")
    return f" ({'; '.join(bounds)})" * bool(bounds)
