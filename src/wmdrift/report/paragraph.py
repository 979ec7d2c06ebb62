"""A methods paragraph for a manuscript, written from what a study did."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wmdrift.methods import registry
from wmdrift.report.sources import SOURCES
from wmdrift.statistics.options import POOLED_SHARE, Options

_CORRECTIONS = {
    "by": "The false discovery rate ({cite[by]})",
    "bh": "The false discovery rate ({cite[bh]})",
    "fwe": "With {permutations} permutations ({cite[fwe]}), the family-wise error rate",
    "tfce": "With threshold-free cluster enhancement ({cite[tfce]}) and {permutations} "
    "permutations ({cite[fwe]}), the family-wise error rate",
}


class _Citations(dict[str, str]):
    """Remembers which sources were asked for."""

    def __missing__(self, key: str) -> str:
        return self.setdefault(key, SOURCES[key][0])


def methods_text(record: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the paragraph and its references, given the content of provenance.json."""
    settings, cite = record["settings"], _Citations()
    people = record["participants"].values()
    data = "Synthetic diffusion tensors" if "phantom" in settings else "Diffusion MRI scans"
    sentences = [
        f"{data} of {record['people']} participants were analysed with wmdrift "
        f"{record['versions']['wmdrift']} in Snakemake ({cite['snakemake']})."
    ]
    if any(one["source"] == "dwi" for one in people):
        fit = settings["tensor_fit"].upper()
        if fit == "RESTORE":
            fit += f" ({cite['restore']}) in DIPY ({cite['dipy']})"
        fit += f" ({cite['wls']})" if fit == "WLS" else ""
        sentences.append(f"Tensors were fitted by {fit}.")
    if masked := sum("lesion" in one["inputs"] for one in people):
        sentences.append(f"In {masked} of the scans, the voxels of a lesion mask were left out.")
    sentences += _registration(record, cite)
    regions = [
        name + (f" (FA of at least {one['fa_threshold']:g})" if "fa_threshold" in one else "")
        for name, one in settings["rois"].items()
    ]
    sentences.append(f"Points were taken {settings['spacing']:g} mm apart in {_listed(regions)}.")
    methods = [registry.METHODS[name] for name in settings["methods"]]
    sentences += [one.describe(settings[one.name]) for one in methods]
    if record["models"] and any(one.saves_model for one in methods):
        sentences.append("The mixture model's template was taken from an earlier study.")
    phrases = {name: one.phrase for name, one in registry.measures(settings).items()}
    if "thickness" in record["measures"] and not any(
        "map_thickness" in p["inputs"] for p in people
    ):
        phrases["thickness"] = f"the fibres' cross-section ({cite['thickness']})"
    tested = _listed([phrases.get(name) or name.upper() for name in record["measures"]])
    sentences += _tests(record, tested, cite)
    sources = {*(SOURCES[key] for key in cite), *(one.source for one in methods if one.source)}
    return " ".join(sentences), sorted(map(". ".join, sources))


def corrected_over(record: Mapping[str, Any]) -> str:
    """Say what one correction covers, and how many such families were tried."""
    settings = record["settings"]
    regions, together = len(settings["rois"]), settings["statistics"]["family"] == "study"
    where = f"all {regions} regions together" if together else "each region on its own"
    counts = {
        "contrast": record["contrasts"],
        "measure": record["measures"],
        "method": settings["methods"],
    }
    tried = _listed([f"{len(one)} {word}{'s' * (len(one) != 1)}" for word, one in counts.items()])
    return (
        f"The correction is over the points of {where if regions > 1 else 'the region'}. "
        f"{tried} were tried, with no correction across them."
    )


def _tests(record: Mapping[str, Any], tested: str, cite: _Citations) -> Iterator[str]:
    options = record["settings"]["statistics"]
    if "harmonise" in options and record["contrasts"]:
        yield (
            f"Values were harmonised over '{options['harmonise']}' with ComBat ({cite['combat']}), "
            "keeping the model's effects, and that column remained a covariate."
        )
    if record["contrasts"]:
        model = f" in the linear model '{options['formula']}'" if "formula" in options else ""
        how = f"{'equal' if options['variance'] == 'equal' else 'unequal'} variances"
        if column := options.get("blocks", options.get("person")):
            how = f"a sandwich variance over '{column}' ({cite['sandwich']})"
        yield (
            f"At each point, two-sided tests with {how} compared {tested}{model}, for "
            f"{_listed(record['contrasts'])}."
        )
        if least := options.get("min_per_group"):
            yield (
                f"A point was tested only if {least} people in each group had a value there, or "
                "all of a smaller group."
            )
        control = _CORRECTIONS[options["correction"]].format(cite=cite, **options)
        yield f"{control} was held at {100 * options['alpha']:g}%. {corrected_over(record)}"
        if options["correction"] in ("fwe", "tfce"):
            yield from _borrowed(Options.of(options), record["measures"], cite)
    if "reference" in options:
        yield (
            f"Each scan was compared with the group '{options['reference']}', less its own person, "
            f"by a prediction interval ({cite['single']})."
        )


def _borrowed(options: Options, measures: Sequence[str], cite: _Citations) -> Iterator[str]:
    """Say what the permutation test took from each point's neighbours."""
    steps = []
    if any(options.scales):
        widths = _listed([f"{width:g}" for width in options.scales])
        steps.append(
            f"the values were blurred over neighbouring points by {widths} mm FWHM, and one "
            "maximum was taken over those scales, each relative to its own critical value"
        )
    if options.variance_smoothing:
        steps.append(
            f"{POOLED_SHARE:.0%} of each point's variance was pooled over "
            f"{options.variance_smoothing:g} mm FWHM ({cite['pooled']})"
        )
    if steps:
        but = " of all but the fibre axis" if "axis" in measures else ""
        yield f"For the corrected p-values{but}, {'; and '.join(steps)}."
        yield "Effects and their intervals are those of the unblurred values."


def _registration(record: Mapping[str, Any], cite: _Citations) -> Iterator[str]:
    if not record["registered"]:
        return
    own = record["settings"].get("registration") == "builtin"
    program = "wmdrift's implementation of the greedy algorithm" if own else "greedy"
    how, atlas = f"with {program} ({cite['greedy']}), affinely and then deformably", ""
    if "labels" in record["atlas"]:
        jhu = "JHU" in record["atlas"]["labels"]["path"].rpartition("/")[2]
        atlas = f"JHU atlas ({cite['jhu']})" if jhu else "atlas"
    if record["people"] < len(record["participants"]):
        yield "One person's scans were aligned to their mean, whose further warp they shared."
    if record["settings"]["space"] == "atlas":
        yield (
            f"The FA template of the {atlas} was registered to {record['registered']} "
            f"participants {how}."
        )
        return
    origin = "an earlier study's" if record["models"] else "the cohort's"
    yield (
        f"Every participant was registered {how}, to a template of {origin} mean FA in its mean "
        f"shape ({cite['template']})."
    )
    if atlas:
        yield f"The {atlas} was registered to that template."
    if record["mni"] == "tissue":
        yield f"MNI coordinates are from its registration to the ICBM 152 maps ({cite['mni']})."


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
