"""A methods paragraph for a manuscript, written from what a study did."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wmdrift.methods import registry

_SOURCES = {
    "by": (
        "Benjamini and Yekutieli 2001",
        "The control of the false discovery rate in multiple testing under dependency. Annals of "
        "Statistics 29:1165-1188. doi:10.1214/aos/1013699998",
    ),
    "bh": (
        "Benjamini and Hochberg 1995",
        "Controlling the false discovery rate: a practical and powerful approach to multiple "
        "testing. Journal of the Royal Statistical Society B 57:289-300. "
        "doi:10.1111/j.2517-6161.1995.tb02031.x",
    ),
    "fwe": (
        "Winkler et al. 2014",
        "Permutation inference for the general linear model. NeuroImage 92:381-397. "
        "doi:10.1016/j.neuroimage.2014.01.060",
    ),
    "tfce": (
        "Smith and Nichols 2009",
        "Threshold-free cluster enhancement: addressing problems of smoothing, threshold "
        "dependence and localisation in cluster inference. NeuroImage 44:83-98. "
        "doi:10.1016/j.neuroimage.2008.03.061",
    ),
    "dipy": (
        "Garyfallidis et al. 2014",
        "Dipy, a library for the analysis of diffusion MRI data. Frontiers in "
        "Neuroinformatics 8:8. doi:10.3389/fninf.2014.00008",
    ),
    "restore": (
        "Chang et al. 2005",
        "RESTORE: robust estimation of tensors by outlier rejection. Magnetic Resonance in "
        "Medicine 53:1088-1095. doi:10.1002/mrm.20426",
    ),
    "greedy": (
        "Yushkevich et al. 2016",
        "IC-P-174: Fast automatic segmentation of hippocampal subfields and medial temporal lobe "
        "subregions in 3 Tesla and 7 Tesla T2-weighted MRI. Alzheimer's & Dementia 12:P126-P127. "
        "doi:10.1016/j.jalz.2016.06.205",
    ),
    "jhu": (
        "Mori et al. 2008",
        "Stereotaxic white matter atlas based on diffusion tensor imaging in an ICBM template. "
        "NeuroImage 40:570-582. doi:10.1016/j.neuroimage.2007.12.035",
    ),
    "template": (
        "Guimond et al. 2000",
        "Average brain models: a convergence study. Computer Vision and Image Understanding "
        "77:192-210.",
    ),
    "thickness": (
        "Raffelt et al. 2017",
        "Investigating white matter fibre density and morphology using fixel-based analysis. "
        "NeuroImage 144:58-73. doi:10.1016/j.neuroimage.2016.09.029",
    ),
    "mni": (
        "Fonov et al. 2011",
        "Unbiased average age-appropriate atlases for pediatric studies. NeuroImage 54:313-327. "
        "doi:10.1016/j.neuroimage.2010.07.033",
    ),
    "snakemake": (
        "Mölder et al. 2021",
        "Sustainable data analysis with Snakemake. F1000Research 10:33. "
        "doi:10.12688/f1000research.29032.2",
    ),
}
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
        return self.setdefault(key, _SOURCES[key][0])


def methods_text(record: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the paragraph and its references, given the content of provenance.json."""
    settings, cite = record["settings"], _Citations()
    options, people = settings["statistics"], record["participants"].values()
    data = "Synthetic diffusion tensors" if "phantom" in settings else "Diffusion MRI scans"
    sentences = [
        f"{data} of {len(people)} participants were analysed with wmdrift "
        f"{record['versions']['wmdrift']} in Snakemake ({cite['snakemake']})."
    ]
    if any(one["source"] == "dwi" for one in people):
        fit = settings["tensor_fit"].upper()
        fit += f" ({cite['restore']})" if fit == "RESTORE" else ""
        sentences.append(f"Tensors were fitted by {fit} in DIPY ({cite['dipy']}).")
    sentences += _registration(record, cite)
    sentences.append(
        f"Points were taken {settings['spacing']:g} mm apart in {_listed(list(settings['rois']))}."
    )
    methods = [registry.METHODS[name] for name in settings["methods"]]
    sentences += [
        one.sentence.format(cite=one.source and one.source.short, **settings[one.name])
        for one in methods
    ]
    if record["models"] and any(one.saves_model for one in methods):
        sentences.append("The mixture model's template was taken from an earlier study.")
    phrases = {name: one.phrase for name, one in registry.measures(settings).items()}
    if "thickness" in record["measures"] and not any(
        "map_thickness" in p["inputs"] for p in people
    ):
        phrases["thickness"] = f"the fibres' cross-section ({cite['thickness']})"
    tested = _listed([phrases.get(name) or name.upper() for name in record["measures"]])
    model = (
        f"in the linear model '{options['formula']}'" if "formula" in options else "between groups"
    )
    variances = "equal" if options["variance"] == "equal" else "unequal"
    sentences += [
        f"At each point, two-sided tests with {variances} variances compared {tested} {model}.",
        _CORRECTIONS[options["correction"]].format(cite=cite, **options)
        + f" was held at {100 * options['alpha']:g}% within each method, region, contrast and "
        "measure.",
    ]
    sources = {*(_SOURCES[key] for key in cite), *(one.source for one in methods if one.source)}
    return " ".join(sentences), sorted(map(". ".join, sources))


def _registration(record: Mapping[str, Any], cite: _Citations) -> Iterator[str]:
    if not record["registered"]:
        return
    how, atlas = f"with greedy ({cite['greedy']}), affinely and then deformably", ""
    if "labels" in record["atlas"]:
        jhu = "JHU" in record["atlas"]["labels"]["path"].rpartition("/")[2]
        atlas = f"JHU atlas ({cite['jhu']})" if jhu else "atlas"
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
