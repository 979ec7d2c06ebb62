# Target `twins`, which `validation` includes: the study's own participants, each beside a twin with
# known changes. Each cohort of them is a study of its own, which validation.smk declares.

from wmdrift.core.names import text_hash

VALIDATION = SETTINGS["validation"]
# The settings of validation's tests. They are two-sided, since planted changes go either way.
VALIDATION_ANALYSIS = MAIN_ANALYSIS.settings | {"alternative": "two-sided", "across": []}
TWINS = cohorts.twins(STUDY)  # the cohorts, by name
TWINNED = cohorts.twinned_ids(STUDY)  # the ids of those who have a twin
# Twins need at least one method that matches on FA.
TWIN_RESULTS = STUDY.results if any(not method.aligns for method in STUDY.methods) else []
TWIN_MEASURES = ["fa", "axis", "thickness"] if STUDY.tests_thickness else ["fa", "axis"]
TWIN_SCORES = {
    out(f"validation/{name}/{method}/{roi}/places.tsv"): (method, roi)
    for method, roi in TWIN_RESULTS
    for name in TWINS
}


rule twins:
    localrule: True
    input:
        out("validation/findings.tsv"),
        out("validation/twins.tsv"),


rule twins_places:
    """Choose at random the places at which one cohort's twins are changed."""
    input:
        reference_inputs("fa", "labels"),
        maps=FILES.each("scan/maps.npz", ids=TWINNED),
        from_reference=FILES.each(FILES.from_reference, ids=TWINNED),
    output:
        places=out("validation/twins{number,[0-9]+}/places.json"),
    params:
        **step(
            "validation.twins.draw",
            rois=list(FILES.regions.values()),
            sizes=lambda w: TWINS[f"twins{w.number}"].change,
            radius=VALIDATION["radius"],
            seed=lambda w: [SETTINGS["seed"], int(w.number)],
        ),
    resources: **needs(2000, 10)
    log: logs("validation/twins{number}/places")
    conda: ENVIRONMENT
    shell: STEP


rule twin:
    """Make one participant's twin."""
    input:
        reference_inputs("fa", "labels"),
        source=out("subjects/{who}/scan/maps.npz"),
        to_reference=out(f"subjects/{{who}}/{FILES.to_reference}"),
        from_reference=out(f"subjects/{{who}}/{FILES.from_reference}"),
        places=out("validation/{name}/places.json"),
    output:
        maps=twins_file("scan/maps.npz"),
        fa_image=twins_file("fa.nii.gz"),
        truth=twins_file("truth.npz"),
    params: **step("validation.twins.make", seed=lambda w: [SETTINGS["seed"], text_hash(f"validation/{w.name}/{w.who}")])
    resources: **needs(1200, 5, SIZE.voxels, (400, 1))
    log: logs("validation/{name}/subjects/{who}/twin")
    conda: ENVIRONMENT
    shell: STEP


rule twin_series:
    """Plant a twin's changes in their series, for the methods that align series."""
    input:
        unpack(lambda w: FILES.series(w.who)),
        before=out("subjects/{who}/scan/maps.npz"),
        after=out("validation/{name}/subjects/twin-{who}/scan/maps.npz"),
    output:
        twin_series=[twins_file(f"simulated/dwi.{end}") for end in ("nii.gz", "bval", "bvec")],
        twin_mask=twins_file("simulated/mask.nii.gz"),
    params: **step("validation.twins.series", scan_format=lambda w: FILES.series_format(w.who))
    resources: **needs(3000, 5, SIZE.voxels, (2000, 1))
    log: logs("validation/{name}/subjects/{who}/twin_series")
    conda: ENVIRONMENT
    shell: STEP


rule twin_original:
    """Copy a participant's unchanged maps into the cohort of their twin."""
    input:
        sources=[subject_file("scan/maps.npz"), subject_file("fa.nii.gz")],
    output:
        copies=[twins_file(name, cohorts.AS_SCANNED) for name in ("scan/maps.npz", "fa.nii.gz")],
    params: **step("validation.twins.copy")
    resources: **needs(400, 2)
    log: logs("validation/{name}/subjects/{who}/original")
    conda: ENVIRONMENT
    shell: STEP


rule twins_score:
    """Score one method in one region of one cohort of twins."""
    input:
        reference_inputs("fa", "labels"),
        correspondences=out("validation/{name}/{method}/{roi}/correspondences.npz"),
        to_reference=FILES.each(FILES.to_reference, ids=TWINNED),
        truths=[out(f"validation/{{name}}/subjects/twin-{who}/truth.npz") for who in TWINNED],
        places=out("validation/{name}/places.json"),
    output:
        table=out("validation/{name}/{method}/{roi}/places.tsv"),
    params: **step("validation.twins.score")
    resources: **needs(2000, 10)
    log: logs("validation/{name}/{method}/{roi}/score")
    conda: ENVIRONMENT
    shell: STEP


rule twins_studies:
    """Run whole studies of different people, with one method in one region of one cohort."""
    input:
        reference_inputs("fa", "labels"),
        correspondences=out("validation/{name}/{method}/{roi}/correspondences.npz"),
        to_reference=FILES.each(FILES.to_reference, ids=TWINNED),
        places=out("validation/{name}/places.json"),
    output:
        table=out("validation/{name}/{method}/{roi}/studies.tsv"),
    params:
        **step(
            "validation.twins.whole_studies",
            region=lambda w: FILES.regions[w.roi],
            count=VALIDATION["studies"],
            size=VALIDATION.get("study_size"),
            options=VALIDATION_ANALYSIS,
        ),
    resources: **needs(3000, 30)
    log: logs("validation/{name}/{method}/{roi}/studies")
    conda: ENVIRONMENT
    shell: STEP


rule twins_findings:
    """Summarise the findings of the whole studies, in a table and a plot."""
    input:
        scores=list(TWIN_SCORES),
        trials=[path.removesuffix("places.tsv") + "studies.tsv" for path in TWIN_SCORES],
    output:
        table=out("validation/findings.tsv"),
        plots=[out("validation/findings.png"), out("validation/findings.pdf")],
    params: **step("validation.scoreboard.findings", results=list(TWIN_SCORES.values()))
    resources: **needs(800, 3)
    log: logs("validation/findings")
    conda: ENVIRONMENT
    shell: STEP


rule twins_sensitivity:
    """Estimate what one method could detect in one region, and its rate of false findings."""
    input:
        correspondences=result_file("correspondences.npz"),
        scores=[out(f"validation/{name}/{{method}}/{{roi}}/places.tsv") for name in TWINS],
    output:
        table=out("validation/sensitivity/{method}/{roi}.tsv"),
    params:
        **step(
            "validation.twins.sensitivity",
            sheet=lambda w: MAIN_ANALYSIS.sheet,
            people=list(STUDY.visits),
            options=VALIDATION_ANALYSIS,
            measures=TWIN_MEASURES,
            radius=VALIDATION["radius"],
            null_splits=VALIDATION["null_splits"],
        ),
    resources: **needs(3000, 30, SIZE.cohort_points, (0, 10))
    log: logs("validation/sensitivity/{method}/{roi}")
    conda: ENVIRONMENT
    shell: STEP


rule twins_scoreboard:
    """Join every method's scores on twins into two tables and a plot."""
    input:
        scores=list(TWIN_SCORES),
        summaries=[out(f"validation/sensitivity/{method}/{roi}.tsv") for method, roi in TWIN_RESULTS],
    output:
        table=out("validation/twins.tsv"),
        places=out("validation/twins_places.tsv"),
        plots=[out("validation/twins.png"), out("validation/twins.pdf")],
    params: **step("validation.scoreboard.twins", results=list(TWIN_SCORES.values()))
    resources: **needs(800, 3)
    log: logs("validation/twins")
    conda: ENVIRONMENT
    shell: STEP
