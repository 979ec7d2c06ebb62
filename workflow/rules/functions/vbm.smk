# The inputs and settings of the rules in ../vbm.smk.


def vbm_settings(w):
    place = {"region": FILES.region(w.roi), "spacing": SETTINGS["spacing"]}
    return FILES.members(w) | place | SETTINGS["vbm"]
