# The inputs and settings of the rules in ../tbss.smk.


def tbss_settings(w):
    return FILES.members(w, "tbss") | {"region": FILES.region(w.roi)} | SETTINGS["tbss"]
