# Target `validation`: cohorts made from one scan, so that the truth is known. Their participants
# pass through the study's own rules, under validation/.


include: "functions/validation.smk"


rule validation:
    localrule: True
    input:
        out("validation/scoreboard.tsv"),


rule validation_balls:
    """Choose where each region's change is planted."""
    input:
        source=SOURCE,
        labels=SOURCE_LABELS,
    output:
        balls=out("validation/balls.json"),
    log:
        logs("validation/balls"),
    params:
        **step("validation_balls", {"rois": FILES.regions, "radius": VALIDATION["radius"]}),
    threads: 1
    resources:
        **needs(2000, 5),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule validation_scan:
    """Make one participant from the source scan."""
    input:
        source=SOURCE,
        balls=out("validation/balls.json"),
    output:
        tensor=out("validation/scans/{who}_L1_DT.nii.gz"),
    log:
        logs("validation/subjects/{who}/simulate"),
    params:
        **step("simulate", validation_participant),
    threads: 1
    resources:
        **needs(3000, 5),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule validation_score:
    """Score one method in one region of one cohort."""
    input:
        correspondences=out("validation/{name}/{method}/{roi}/correspondences.npz"),
        balls=out("validation/balls.json"),
    output:
        table=out("validation/{name}/{method}/{roi}/score.tsv"),
    log:
        logs("validation/{name}/{method}/{roi}/score"),
    params:
        **step("validation_score", score_settings),
    threads: 1
    resources:
        **needs(1500, 30, FILES.points, (15000, 200)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule scoreboard:
    """Join every method's scores into one table and plot."""
    input:
        scores=[
            f"{OUT}validation/{name}/{method}/{roi}/score.tsv"
            for method, roi in FILES.results
            for name in FILES.cohorts
        ],
    output:
        table=out("validation/scoreboard.tsv"),
        plots=[out("validation/scoreboard.png"), out("validation/scoreboard.pdf")],
    log:
        logs("validation/scoreboard"),
    params:
        **step("scoreboard", {"caption": CAPTION}),
    threads: 1
    resources:
        **needs(800, 3),
    conda:
        ENVIRONMENT
    shell:
        STEP
