# The inputs and settings of the rules in ../phantom.smk.


def phantom_participant(w):
    phantom, group = SETTINGS["phantom"], STUDY.groups[w.who]
    seed = [SETTINGS["seed"], text_hash(w.who)]
    return {
        "shape": {"seed": seed, "size": phantom["deformation"], "length": 22, "pose": 0.05},
        "noise": phantom["noise"],
        "changes": [
            {key: value for key, value in change.items() if key != "group"}
            for change in phantom["changes"]
            if change["group"] == group
        ],
        "phantom": True,
    }
