# The inputs and settings of the rules in ../validation.smk.

VALIDATION = SETTINGS["validation"]
FROM_PHANTOM = STUDY.simulated and "source" not in VALIDATION
SOURCE_ID = VALIDATION.get("source", FILES.ids()[0])
SOURCE, SOURCE_LABELS = (
    (out("phantom/source.npz"), out("phantom/atlas_labels.nii.gz"))
    if FROM_PHANTOM
    else (f"{OUT}subjects/{SOURCE_ID}/{name}" for name in ("scan/maps.npz", "labels.nii.gz"))
)
CAPTION = (
    f"Simulated from {'the phantom' if FROM_PHANTOM else f'the scan of {SOURCE_ID}'}: "
    f"{VALIDATION['group_size']} + {VALIDATION['group_size']} participants, deformed by "
    f"{VALIDATION['deformation']:g} mm per axis"
)


def true_shape(who):
    seed = [SETTINGS["seed"], text_hash(who)]
    return {"seed": seed, "size": VALIDATION["deformation"], "length": VALIDATION["smoothness"]}


def validation_participant(w):
    cohort = FILES.cohorts.get(w.who.rpartition("-")[0])
    changes = [cohort.change] if cohort and cohort.change else []
    made = {"noise": VALIDATION["noise"], "changes": changes, "phantom": FROM_PHANTOM}
    return made | {"shape": true_shape(w.who)}


def score_settings(w):
    cohort = FILES.cohorts[w.name]
    return {
        "names": {"method": w.method, "region": w.roi},
        "change": cohort.change,
        "shapes": list(map(true_shape, cohort.ids)),
        "null_splits": VALIDATION["null_splits"],
        "options": OPTIONS,
    }
