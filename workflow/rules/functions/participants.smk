# The inputs and settings of the rules in ../participants.smk.


def label_source(w):
    return FILES.label_source(w, "to_atlas")


def region_source(w):
    return FILES.label_source(w, "to_atlas", "from_atlas")


def registration(w):
    if not FILES.registered(FILES.person(w)):
        return {}
    return FILES.atlas("fa") | {"to_atlas": FILES.own(w, "warps/to_atlas.nii.gz")}


def atlas_fa(w):
    return FILES.required_atlas("fa")
