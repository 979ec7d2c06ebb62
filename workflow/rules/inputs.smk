# Input functions: the files that a job needs, where that depends on the study or the participant.
# Each returns files by the names of the step's arguments, and so goes through `unpack`.

WARPS = {
    "to_reference": FILES.to_reference,
    "from_reference": FILES.from_reference,
    "fluid": "warps/fluid.nii.gz",
}
READ_THROUGH_WARP = {"maps": "scan/maps.npz", "from_reference": FILES.from_reference}


def scan_files(w):
    """Return the files of a participant's scan, by their columns in the sheet."""
    return FILES.supplied(w.who, STUDY.participants[w.who].files)


def series_inputs(w):
    """Return the files of a participant's series, as the entries of the argument `series`."""
    return {f"series/{column}": path for column, path in FILES.series(w.who).items()}


def multishell_maps(w):
    """Return the maps that are fitted to a participant's shells, for the study's measures."""
    return {
        f"fitted/{name}": out(f"subjects/{w.who}/multishell/{name}.nii.gz")
        for name in STUDY.fitted_measures
    }


def participant_warps(w, *keys):
    """Return some of a participant's warps, by their keys in WARPS."""
    return {key: out(f"subjects/{w.who}/{WARPS[key]}") for key in keys}


def person_mean_inputs(names):
    """Return an input function for some files of the mean of a person's scans.

    It gives none unless the job's scan is one of several of that person.
    """
    return lambda w: {
        f"person/{key}": FILES.mean_scan_files(name, [w.who])[0]
        for key, name in (names | {"visits": "visits"}).items()
        if STUDY.has_repeat_scans(w.who)
    }


def warp_inputs(ids):
    """Return the maps and warps with which some participants are read at the reference's points."""
    return {key: FILES.each(name, ids) for key, name in READ_THROUGH_WARP.items()}


def builders_warp_inputs():
    """Return the builders' maps and warps. A person with several scans gives their mean scan's."""
    return {key: FILES.mean_scan_files(name, STUDY.builders) for key, name in READ_THROUGH_WARP.items()}


def reference_label_inputs(w):
    """Return the reference's labels, and the warps that carry them to a participant."""
    labels = FILES.reference("labels")["reference_labels"]
    return {"source": labels} | participant_warps(w, "to_reference", "fluid")


def label_source(w):
    """Return a participant's supplied labels, or else the reference's with the warps to them."""
    if labels := STUDY.participants[w.who].labels:
        return {"source": stand_in(labels, "subjects", w.who, "labels")}
    return reference_label_inputs(w) if FILES.registered(w.who) else {}


def region_source(w):
    """Return what defines a participant's region: a bundle, their labels, or the reference's."""
    if w.roi in STUDY.bundle_regions:
        return {"bundle": FILES.bundle(w.who, w.roi)}
    files = label_source(w)
    uses_supplied_labels = STUDY.participants[w.who].labels and "labels" in SETTINGS["rois"][w.roi]
    is_in_reference = STUDY.in_template or w.roi in STUDY.regions_with_label_image
    if w.roi in STUDY.masks or (is_in_reference and not uses_supplied_labels):
        files = reference_label_inputs(w) | {"source": FILES.region(w.roi)["reference_labels"]}
        if STUDY.in_template:
            files["template"] = template_file("fa.nii.gz")
    if "to_reference" in files:
        files |= participant_warps(w, "from_reference")
    return files


def registration_inputs(w):
    """Return the reference and a participant's warps, if the participant is registered."""
    if not FILES.registered(w.who):
        return {}
    keys = ("fa", "labels") if STUDY.in_template else ("fa",)
    return FILES.reference(*keys) | participant_warps(w, *WARPS)


def template_to_atlas_warp():
    """Return the warp from the study's template to the atlas, if the study has a template.

    Without an atlas's FA, it is the warp to MNI space.
    """
    warp = template_file("warps/to_atlas.nii.gz") if FILES.atlas("fa") else out("mni/to_mni.nii.gz")
    return {"to_atlas": warp} if STUDY.in_template else {}


def template_labelling(w):
    """Return the atlas's labels and the template's warp to them, if there are such labels."""
    labels = FILES.atlas("labels")
    return (labels | template_to_atlas_warp()) if labels else {}


def region_outline(w):
    """Return a region's mask or else the atlas's overlapping tracts, and any template's warp."""
    if w.roi in STUDY.masks:
        mask = stand_in(STUDY.masks[w.roi], "regions", w.roi, "mask")
        return {"mask": mask} | template_to_atlas_warp()
    return {"tracts": FILES.atlas("overlaps")["atlas_overlaps"]} | template_to_atlas_warp()


def overlapping_tracts(w):
    """Return the atlas's overlapping tracts, if it has such, and any template's warp to them."""
    files = FILES.atlas("overlaps")
    if files and STUDY.in_template:
        return files | {"template_to_atlas": template_to_atlas_warp()["to_atlas"]}
    return files


def mni_placement_inputs(w):
    """Return the FA image through which results reach MNI space, and any atlas with its warp."""
    if FILES.anchor:
        return {"fa": out(f"subjects/{FILES.anchor}/fa.nii.gz")}
    files = {"fa": FILES.reference("fa")["reference_fa"]} | FILES.atlas("fa")
    if STUDY.in_template and FILES.atlas("fa"):
        files["to_atlas"] = template_file("warps/to_atlas.nii.gz")
    return files


def map_space_inputs(w):
    """Return the reference's FA in the space of the results' maps, and any warp to that space."""
    if STUDY.in_template:
        return {"brain": out("mni/fa.nii.gz"), "to_mni": out("mni/to_mni.nii.gz")}
    return {"brain": FILES.reference("fa")["reference_fa"]}


def mean_fa_sources(w):
    """Return the files that give the study's mean FA in the space of the results' maps."""
    if STUDY.in_template:
        return FILES.reference("fa") | {"template": out("mni/fa.nii.gz")}
    if ids := FILES.locators["registered"]:
        scans = FILES.each("fa.nii.gz", ids)
        warps = FILES.each(FILES.from_reference, ids)
        return FILES.reference("fa") | {"scans": scans, "from_reference": warps}
    return {
        "scans": FILES.each("fa.nii.gz", FILES.locators["labelled"]),
        "correspondences": FILES.per_result("correspondences.npz")[0],
        "points": FILES.per_result("points.tsv")[0],
    }


def earlier_study_input(name):
    """Return a file of the study whose template is reused, if there is such a file."""
    if not STUDY.earlier_output:
        return {}
    path = STUDY.earlier_output / name
    return {"earlier": stand_in(path, "model", name)} if path.is_file() else {}


def earlier_norms(w):
    """Return the correspondences of the reference group, if that is in an earlier study."""
    if not STUDY.norms:
        return {}
    path = STUDY.norms / w.method / w.roi / "correspondences.npz"
    return {"norms": stand_in(path, "model", w.method, w.roi, "norms")}


def asymmetry_inputs(results):
    """Return an input function for the asymmetry of some results, if the analysis needs it."""

    def files(w):
        paths = [path.format(**w) for path in FILES.per_result("asymmetry.npz", results)]
        return {"asymmetry": paths} if ANALYSES[w.prefix].asymmetries(STUDY.maps) else {}

    return files


def export_asymmetry_input(w):
    """Return the asymmetry at one result's points, if any analysis needs it."""
    needed = any(plan.asymmetries(STUDY.maps) for plan in ANALYSES.values())
    return {"asymmetry": out(f"{w.method}/{w.roi}/asymmetry.npz")} if needed else {}


def method_warp_inputs(w):
    """Return a method's own template, and the files or folders of the warps that are not in it."""
    if registry.METHODS[w.method].in_rounds:
        folders = FILES.participant_folders(w.method, FILES.ids)
        return {"template": out(f"{w.method}/template"), "folders": folders}
    projected = FILES.projected(w.method, w, "nii.gz")
    return {"template": out(f"{w.method}/{w.roi}/template"), "projected": projected}


def builder_state_after(w, number):
    """Return a participant's state after round `number`, if they took part in that round."""
    took_part = number > 0 and w.who in STUDY.builders
    return {"state": FILES.in_round(w, number, f"states/{w.who}")} if took_part else {}


def brainweb_file(w):
    """Return the file that `paper: brainweb` names, if any."""
    path = STUDY.paper_file("brainweb")
    return stand_in(path, "brainweb") if path else []


def recorded_files(w):
    """Return every file of the user's that the scans' own records do not describe."""
    models = [stand_in(path, "model", *key, "model") for key, path in STUDY.models.items()]
    study_files = {"study": STUDY.file, "sheet": STUDY.sheet}
    study_files |= {f"design{n}": path for n, path in enumerate(STUDY.design_files)}
    if STUDY.table:
        study_files["table"] = STUDY.table
    study_files |= {f"mask{n}": path for n, path in enumerate(STUDY.masks.values())}
    for protocol, files in STUDY.standards.items():
        study_files |= {f"{protocol}_{role}": path for role, path in files.items()}
    label_keys = ["tracts", "tract_names"] if "tracts" in STUDY.atlas else ["labels", "names"]
    return {
        **FILES.atlas("fa", *label_keys),
        **nested("extra_files", FILES.extra_files),
        "study_files": [stand_in(path, name) for name, path in study_files.items() if path.is_file()],
        "models": [*models, *filter(None, [FILES.reused_template])],
    }
