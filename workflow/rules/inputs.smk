# Input functions: the files that a job needs, where that depends on the study or the participant.
# Each returns files by the names of the step's arguments, and so goes through `unpack`.

WARPS = {
    "to_reference": FILES.to_reference,
    "from_reference": FILES.from_reference,
    "fluid": "warps/fluid.nii.gz",
}
READ_THROUGH_WARP = {"maps": "scan/maps.npz", "from_reference": FILES.from_reference}


def scan_files(w):
    return FILES.supplied(w.who, STUDY.participants[w.who].files)


def named_series(w):
    return {f"series/{column}": path for column, path in FILES.series(w.who).items()}


def multishell_maps(w):
    """The maps that are fitted to a participant's shells, for the measures that the study lists."""
    return {f"fitted/{name}": out(f"subjects/{w.who}/multishell/{name}.nii.gz") for name in STUDY.fitted_measures}


def own_warps(w, *keys):
    return {key: out(f"subjects/{w.who}/{WARPS[key]}") for key in keys}


def of_person(names):
    """Some files of the mean of a person's scans, if the job's scan is one of several."""
    return lambda w: {
        f"person/{key}": FILES.means(name, [w.who])[0]
        for key, name in (names | {"visits": "visits"}).items()
        if STUDY.repeats(w.who)
    }


def warped(ids):
    """What it takes to read some participants through their warps."""
    return {key: FILES.each(name, ids) for key, name in READ_THROUGH_WARP.items()}


def warped_builders():
    """The same for those who build the templates, each person once."""
    return {key: FILES.means(n, STUDY.builders) for key, n in READ_THROUGH_WARP.items()}


def carried_labels(w):
    return {"source": FILES.reference("labels")["reference_labels"]} | own_warps(w, "to_reference", "fluid")


def label_source(w):
    """A participant's own labels, or else the reference's and the way to them."""
    if labels := STUDY.participants[w.who].labels:
        return {"source": given(labels, "subjects", w.who, "labels")}
    return carried_labels(w) if FILES.registered(w.who) else {}


def region_source(w):
    """What defines a participant's region: a bundle, their own labels, or the reference's."""
    if w.roi in STUDY.traced:
        return {"bundle": FILES.bundle(w.who, w.roi)}
    files = label_source(w)
    has_own = STUDY.participants[w.who].labels and "labels" in SETTINGS["rois"][w.roi]
    if w.roi in STUDY.masks or (not has_own and (STUDY.in_template or w.roi in STUDY.outlined)):
        files = carried_labels(w) | {"source": FILES.region(w.roi)["reference_labels"]}
        files |= {"template": template("fa.nii.gz")} if STUDY.in_template else {}
    return files | (own_warps(w, "from_reference") if "to_reference" in files else {})


def registration(w):
    """The reference and a participant's warps to it, if they were registered."""
    keys = ("fa", "labels") if STUDY.in_template else ("fa",)
    return FILES.reference(*keys) | own_warps(w, *WARPS) if FILES.registered(w.who) else {}


def way_to_atlas():
    """The warp from the study's template to the atlas, or to MNI space if no atlas has an FA."""
    warp = template("warps/to_atlas.nii.gz") if FILES.atlas("fa") else out("mni/to_mni.nii.gz")
    return {"to_atlas": warp} if STUDY.in_template else {}


def template_labelling(w):
    """The atlas's labels and the template's way to them, if there is an atlas."""
    return FILES.atlas("labels") | way_to_atlas() if FILES.atlas("labels") else {}


def region_outline(w):
    """The user's mask of a region or else the atlas's overlapping tracts, and the way there."""
    if w.roi in STUDY.masks:
        return {"mask": given(STUDY.masks[w.roi], "regions", w.roi, "mask")} | way_to_atlas()
    return {"tracts": FILES.atlas("overlaps")["atlas_overlaps"]} | way_to_atlas()


def overlapping_tracts(w):
    """The atlas's overlapping tracts, if it has such, and the template's way to them."""
    files = FILES.atlas("overlaps")
    return files | {"template_to_atlas": way_to_atlas()["to_atlas"]} if files and STUDY.in_template else files


def way_to_mni(w):
    """The FA image through which results reach MNI space, and any atlas that it was registered to."""
    if FILES.anchor:
        return {"fa": out(f"subjects/{FILES.anchor}/fa.nii.gz")}
    files = {"fa": FILES.reference("fa")["reference_fa"]} | FILES.atlas("fa")
    if STUDY.in_template and FILES.atlas("fa"):
        files["to_atlas"] = template("warps/to_atlas.nii.gz")
    return files


def space_of_maps(w):
    """The reference's FA where the maps of results lie, and any warp to there."""
    if STUDY.in_template:
        return {"brain": out("mni/fa.nii.gz"), "to_mni": out("mni/to_mni.nii.gz")}
    return {"brain": FILES.reference("fa")["reference_fa"]}


def mean_fa_sources(w):
    """What it takes to show the study's mean FA where its results lie."""
    if STUDY.in_template:
        return FILES.reference("fa") | {"template": out("mni/fa.nii.gz")}
    if ids := FILES.locators["registered"]:
        scans, warps = FILES.each("fa.nii.gz", ids), FILES.each(FILES.from_reference, ids)
        return FILES.reference("fa") | {"scans": scans, "from_reference": warps}
    return {
        "scans": FILES.each("fa.nii.gz", FILES.locators["labelled"]),
        "correspondences": FILES.per_result("correspondences.npz")[0],
        "points": FILES.per_result("points.tsv")[0],
    }


def earlier(name):
    """A file of the study whose template is reused, if there is one."""
    path = STUDY.earlier and STUDY.earlier / name
    return {"earlier": given(path, "model", name)} if path and path.is_file() else {}


def earlier_norms(w):
    """The values of a reference group that is in an earlier study."""
    path = STUDY.norms and STUDY.norms / w.method / w.roi / "correspondences.npz"
    return {"norms": given(path, "model", w.method, w.roi, "norms")} if path else {}


def asymmetries(results):
    """The asymmetry at the points of some results, if the job's analysis needs it."""

    def files(w):
        paths = [path.format(**w) for path in FILES.per_result("asymmetry.npz", results)]
        return {"asymmetry": paths} if ANALYSES[w.prefix].asymmetries(STUDY.maps) else {}

    return files


def any_asymmetry(w):
    """The asymmetry at one result's points, if any analysis needs it."""
    needed = any(plan.asymmetries(STUDY.maps) for plan in ANALYSES.values())
    return {"asymmetry": out(f"{w.method}/{w.roi}/asymmetry.npz")} if needed else {}


def methods_warps(w):
    """A method's own template, and the files or folders that hold the warps which are not in it."""
    if registry.METHODS[w.method].in_rounds:
        folders = FILES.delivered(w.method, FILES.ids)
        return {"template": out(f"{w.method}/template"), "folders": folders}
    projected = FILES.projected(w.method, w, "nii.gz")
    return {"template": out(f"{w.method}/{w.roi}/template"), "projected": projected}


def state_after(w, number):
    """What a round left of a participant, if they took part in it."""
    took_part = number and w.who in STUDY.builders
    return {"state": FILES.in_round(w, number, f"states/{w.who}")} if took_part else {}


def recorded_files(w):
    """Every file of the user's that the scans' own records do not describe."""
    models = [given(path, "model", *key, "model") for key, path in STUDY.models.items()]
    own = {"study": STUDY.file, "sheet": STUDY.sheet}
    own |= {f"design{n}": path for n, path in enumerate(STUDY.design_files)}
    own |= {"table": STUDY.table} if STUDY.table else {}
    own |= {f"mask{n}": path for n, path in enumerate(STUDY.masks.values())}
    own |= {f"{name}_{role}": path for name, files in STUDY.standards.items() for role, path in files.items()}
    return {
        **FILES.atlas(*(["fa", "tracts", "tract_names"] if "tracts" in STUDY.atlas else ["fa", "labels", "names"])),
        **nested("others", FILES.others),
        "study_files": [given(path, name) for name, path in own.items() if path.is_file()],
        "models": [*models, *filter(None, [FILES.reused_template])],
    }
