# The mixture model guided by the atlas warps.


include: "functions/hdmm_guided.smk"


rule hdmm_guided_fit:
    """Build the template of one region."""
    input:
        unpack(lambda w: warped_cohort(w, FILES.builders(w.cohort))),
    output:
        model=out("{cohort}hdmm_guided/{roi}/model.npz"),
        record=out("{cohort}hdmm_guided/{roi}/convergence.json"),
    log:
        logs("{cohort}hdmm_guided/{roi}/fit"),
    wildcard_constraints:
        cohort=built_here("hdmm_guided"),
    params:
        **step("hdmm_guided_fit", hdmm_guided_settings, atlas_images),
    threads: 8
    resources:
        **needs(1500, 15, FILES.builders_points, (800, 15)),
    conda:
        ENVIRONMENT
    shell:
        STEP_WITH_PROGRESS


rule hdmm_guided_project:
    """Fit one more participant to a template that does not change."""
    input:
        unpack(hdmm_guided_model),
        maps=out("subjects/{who}/scan/maps.npz"),
        from_atlas=out("subjects/{who}/warps/from_atlas.nii.gz"),
    output:
        result=out("hdmm_guided/{roi}/projected/{who}.npz"),
    log:
        logs("hdmm_guided/{roi}/project/{who}"),
    params:
        **step("hdmm_guided_read", one, hdmm_guided_model),
    group:
        "project"
    threads: 1
    resources:
        **needs(900, 3, FILES.points, (6000, 20)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule hdmm_guided_gather:
    """Read out those who built the template, and stack everyone's values."""
    input:
        unpack(hdmm_guided_cohort),
    output:
        result=out("{cohort}hdmm_guided/{roi}/correspondences.npz"),
    log:
        logs("{cohort}hdmm_guided/{roi}/gather"),
    params:
        **step("hdmm_guided_read", lambda w: FILES.members(w, "hdmm_guided"), hdmm_guided_model),
    threads: 1
    resources:
        **needs(3000, 10, FILES.cohort_points, (0, 2)),
    conda:
        ENVIRONMENT
    shell:
        STEP
