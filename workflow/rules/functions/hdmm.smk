# The inputs and settings of the rules in ../hdmm.smk.


def hdmm_model(w):
    return FILES.model("hdmm", w)


def hdmm_settings(w):
    return {"settings": SETTINGS["hdmm"] | {"seed": SETTINGS["seed"]}}


def hdmm_cohort(w):
    return FILES.gathered("hdmm", w, points=f"{w.roi}.npz")
