# Bundle registration on tract density maps (Wassermann et al. 2011).

# The first two builders, if both are registered to the reference, and otherwise no one.
REGISTERED_PAIR = [who for who in STUDY.builders[:2] if FILES.registered(who)]
if len(REGISTERED_PAIR) < 2:
    REGISTERED_PAIR = []


rule bundles_template:
    """Build the template of one region's bundles."""
    input:
        files=lambda w: [FILES.bundle(who, w.roi) for who in STUDY.builders],
    output:
        folder=directory(out("bundles/{roi}/template")),
        record=out("bundles/{roi}/convergence.json"),
    params:
        **step(
            "methods.bundles.steps.build",
            ids=STUDY.builders,
            options=SETTINGS["bundles"],
        ),
    threads: 8
    resources: **needs(2000, 10, SIZE.builders, (25, 0.5))
    log: logs("bundles/{roi}/template")
    conda: ENVIRONMENT
    shell: STEP


rule bundles_project:
    """Register the bundle of a participant who is no builder to the finished template."""
    input:
        bundle=lambda w: FILES.bundle(w.who, w.roi),
        template=out("bundles/{roi}/template"),
    output:
        warp=out("bundles/{roi}/projected/{who}.nii.gz"),
    params: **step("methods.bundles.steps.project", options=SETTINGS["bundles"])
    group: "project"
    resources: **needs(2000, 5)
    log: logs("bundles/{roi}/project/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule bundles_points:
    """Fill the dense part of the template with points."""
    input:
        template=out("bundles/{roi}/template"),
    output:
        points=out("bundles/{roi}/sites.npz"),
    params: **step("methods.bundles.steps.place_points", spacing=SETTINGS["spacing"])
    resources: **needs(1000, 3)
    log: logs("bundles/{roi}/points")
    conda: ENVIRONMENT
    shell: STEP


rule paper_bundles:
    localrule: True
    input:
        [out(f"bundles/{roi}/paper") for method, roi in STUDY.results if method == "bundles"],


rule bundles_paper:
    """Compute the paper's Dice overlaps and draw its figures, for one region."""
    input:
        files=lambda w: [FILES.bundle(who, w.roi) for who in STUDY.builders],
        to_reference=FILES.each(FILES.to_reference, ids=REGISTERED_PAIR),
        template=out("bundles/{roi}/template"),
    output:
        folder=directory(out("bundles/{roi}/paper")),
    params:
        **step("papers.bundles.steps.run", ids=STUDY.builders, options=SETTINGS["bundles"]),
    threads: 2
    resources: **needs(2500, 10, SIZE.builders, (0, 0.5))
    log: logs("bundles/{roi}/paper")
    conda: ENVIRONMENT
    shell: STEP
