# Target `validation`: cohorts made from one scan, so that the truth is known. Each is a study of
# its own under validation/, and so is each cohort of twins, whose maps twins.smk makes.

COPIES = cohorts.copies(STUDY)
# `wmdrift run` says whether its targets need the cohorts' rules.
DECLARED_COHORTS = (COPIES | TWINS) if RUN.get("validates", True) else {}


for name, cohort in DECLARED_COHORTS.items():
    module_name = re.sub(r"\W", "_", name) + "_"

    module:
        name: module_name
        snakefile: "cohort.smk"
        config: {"cohort": cohort, "name": module_name}

    if name in COPIES:

        use rule * from module_name as module_name*

    else:

        use rule * from module_name exclude read_scan as module_name*


rule validation:
    localrule: True
    input:
        out("validation/scoreboard.tsv"),
        rules.twins.input if TWIN_SCORES else [],


rule validation_balls:
    """Choose where each region's change is planted."""
    input:
        **RECIPES.truth(validation=True),
    output:
        balls=out("validation/balls.json"),
    params: **step("validation.steps.balls", rois=FILES.regions, radius=VALIDATION["radius"])
    resources: **needs(2000, 5)
    log: logs("validation/balls")
    conda: ENVIRONMENT
    shell: STEP


rule validation_scan:
    """Make one participant from the source scan."""
    input:
        source=RECIPES.truth(validation=True)["source"],
        balls=out("validation/balls.json"),
    output:
        tensor=out("validation/scans/{who}_L1_DT.nii.gz"),
    params: **step("simulation.steps.scan", lambda w: RECIPES.of(w.who, validation=True))
    resources: **needs(3000, 5)
    log: logs("validation/subjects/{who}/simulate")
    conda: ENVIRONMENT
    shell: STEP


rule validation_score:
    """Score one method in one region of one cohort."""
    input:
        correspondences=out("validation/{name}/{method}/{roi}/correspondences.npz"),
        balls=out("validation/balls.json"),
    output:
        table=out("validation/{name}/{method}/{roi}/score.tsv"),
    params:
        **step(
            "validation.steps.score",
            change=lambda w: COPIES[w.name].change,
            shapes=lambda w: [RECIPES.of(who, validation=True)["shape"] for who in COPIES[w.name].participants],
            null_splits=VALIDATION["null_splits"],
            options=VALIDATION_ANALYSIS,
        ),
    wildcard_constraints: name="(?!twins)[^/]+"
    resources: **needs(1500, 30, SIZE.points, (15000, 200))
    log: logs("validation/{name}/{method}/{roi}/score")
    conda: ENVIRONMENT
    shell: STEP


rule scoreboard:
    """Join every method's scores into one table and plot."""
    input:
        scores=[
            out(f"validation/{name}/{method}/{roi}/score.tsv")
            for method, roi in STUDY.results
            for name in COPIES
        ],
    output:
        table=out("validation/scoreboard.tsv"),
        plots=[out("validation/scoreboard.png"), out("validation/scoreboard.pdf")],
    params: **step("validation.scoreboard.run", caption=RECIPES.caption)
    resources: **needs(800, 3)
    log: logs("validation/scoreboard")
    conda: ENVIRONMENT
    shell: STEP
