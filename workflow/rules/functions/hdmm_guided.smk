# The inputs and settings of the rules in ../hdmm_guided.smk.


def hdmm_guided_model(w):
    return FILES.model("hdmm_guided", w)


def hdmm_guided_settings(w):
    shared = {"name": w.roi, "origin": FILES.origin(w), "seed": SETTINGS["seed"]}
    return shared | SETTINGS["hdmm_guided"]


def hdmm_guided_cohort(w):
    names = {"maps": "scan/maps.npz", "from_atlas": "warps/from_atlas.nii.gz"}
    return FILES.gathered("hdmm_guided", w, **names)
